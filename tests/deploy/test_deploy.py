"""deploy/, through each format's own validator. Each validator is also shown a spoiled copy, which it must refuse."""

import json
import re
import tomllib

import pytest
import yaml

from support.cli import VQSTREAM
from support.shared import ROOT
from support.validators import objections, run_tool
from vqstream.streams import Config, load_config
from vqstream.streams.worker.metrics import WorkerCollector

DEPLOY = ROOT / "deploy"
KUBERNETES = ("kubernetes-validate", "--strict")


@pytest.mark.parametrize(
    ("name", "command", "right", "wrong"),
    [
        ("Dockerfile", ("hadolint",), "USER 10001:10001", "USER root"),
        ("compose/compose.yaml", ("check-jsonschema", "--builtin-schema", "compose-spec"), "read_only", "readonly"),
        ("kubernetes/workers.yaml", KUBERNETES, "livenessProbe", "liveProbe"),
        ("kubernetes/scaling.yaml", KUBERNETES, "averageValue", "meanValue"),
        ("prometheus/prometheus.yml", ("promtool", "check", "config", "--syntax-only"), "type: A", "type: Z"),
        ("prometheus/alerts.yml", ("promtool", "check", "rules"), "[10m]", ""),
    ],
)
def test_validators(name, command, right, wrong, tmp_path):
    assert objections(*command, DEPLOY / name) is None
    (spoiled := tmp_path / (DEPLOY / name).name).write_text((DEPLOY / name).read_text().replace(right, wrong))
    assert objections(*command, spoiled)


def test_the_systemd_unit(tmp_path):
    def remarks(text):
        """systemd only warns of a key that it does not know. It also wants the program to exist."""
        (unit := tmp_path / "vqstream-tap@.service").write_text(text.replace("/opt/vqstream/bin", str(VQSTREAM.parent)))
        done = run_tool("systemd-analyze", "verify", unit)
        return done.returncode, [line for line in done.stdout.splitlines() if "vqstream" in line]

    text = (DEPLOY / "systemd/vqstream-tap@.service").read_text()
    assert remarks(text) == (0, [])
    assert remarks(text.replace("DynamicUser", "DynamicUsers"))[1]


def test_each_alert_fires_on_its_fault_and_not_before():
    cases = ROOT / "tests/deploy/alerts.yml"
    assert objections("promtool", "test", "rules", cases) is None
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert set(re.findall(r'alertname="(\w+)"', cases.read_text())) == set(alerts)


def test_the_dashboard_s_queries_are_promql(tmp_path):
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = [{"record": f"panel_{at}", "expr": query} for at, query in enumerate(queries)]
    (file := tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"SUCCESS: {len(panels)} rules found" in run_tool("promtool", "check", "rules", file).stdout


def test_the_metrics_that_are_used_and_documented_are_those_of_the_worker():
    def named_in(file):
        return set(re.findall(r"\bvqstream_\w+", (ROOT / file).read_text()))

    ours = {family.name + "_total" * (family.type == "counter") for family in WorkerCollector([]).collect()}
    for file in ("grafana/dashboard.json", "prometheus/alerts.yml", "kubernetes/scaling.yaml"):
        assert set() < named_in(f"deploy/{file}") <= ours
    assert named_in("docs/reference/metrics.md") == ours


def test_the_compose_stack_fits_together():
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    config = load_config(DEPLOY / "compose/chain.toml")
    assert f"STACK://{config.kafka.bootstrap}" in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert config.worker.listen == f"0.0.0.0:{job['dns_sd_configs'][0]['port']}"
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        sources = [volume.partition(":")[0] for volume in service["volumes"] if volume.startswith(".")]
        assert all((DEPLOY / "compose" / source).exists() for source in sources)


def test_the_manifests_fit_together():
    files = sorted((DEPLOY / "kubernetes").iterdir())
    objects = {found["kind"]: found for file in files for found in yaml.safe_load_all(file.read_text())}
    config = Config.read(tomllib.loads(objects["ConfigMap"]["data"]["chain.toml"]))
    pod = objects["Deployment"]["spec"]["template"]["spec"]
    assert config.worker.listen == f"0.0.0.0:{pod['containers'][0]['ports'][0]['containerPort']}"
    assert objects["HorizontalPodAutoscaler"]["spec"]["maxReplicas"] == config.kafka.partitions
    assert f"\nUSER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()


def test_the_image_copies_every_package():
    rooms = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    for room in rooms:
        assert f"\nCOPY {room} {room}\n" in (DEPLOY / "Dockerfile").read_text()
        assert f"\n!{room}\n" in (DEPLOY / "Dockerfile.dockerignore").read_text()
