"""The examples of docs/reference/plugins.md, as their users would run them."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from support.cli import TIMEOUT_S, run, wait_until
from support.shared import ROOT
from support.short_link import FRAMES, publish, write_link
from support.tables import read_table
from support.video import luma, read_clip
from vqstream.streams import tap

EXAMPLES = ROOT / "docs/examples"


@pytest.fixture(scope="module")
def with_acme(tmp_path_factory):
    """An environment that has the example's package."""
    folder = tmp_path_factory.mktemp("acme")
    source = shutil.copytree(EXAMPLES / "acme_model", folder / "source")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "packages", source]
    subprocess.run(install, check=True, timeout=TIMEOUT_S)
    return searching(folder / "packages")


def searching(folder):
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def peak_errors(clips):
    pairs = zip(*map(read_clip, clips.values()), strict=True)
    return [np.abs(luma(ours).astype(int) - luma(theirs)).max() for ours, theirs in pairs]


def test_another_package_s_model_is_listed_and_scores(with_acme, tmp_path):
    listed = json.loads(run("models", "--json", env=with_acme).stdout)
    assert list(listed) == [
        *("j240", "bt1885a", "bt1885b", "bt1885c", "rr-ms-ssim"),
        *("j341", "psnr", "ssim", "ms-ssim", "msad", "delta", "dct-vqm", "vmaf", "signal", "acme-peak"),
    ]
    assert (listed["acme-peak"]["columns"], listed["acme-peak"]["options"]) == (["acme_peak_error"], {"window_s": 1})
    clips = write_link(tmp_path)
    summary = json.loads(run("compare", *clips.values(), "--model", "acme-peak", "--json", env=with_acme).stdout)
    assert summary["scores"]["acme-peak"]["value"] == max(peak_errors(clips))


def test_faulty_packages_are_named_and_left_out(tmp_path):
    (tmp_path / "faulty.py").write_text(
        "from dataclasses import replace\n"
        "from vqstream.operators.models.j240 import J240\n"
        "PLAIN, TAKEN = replace(J240, name='align'), replace(J240, name='ms-ssim')\n"
    )
    (info := tmp_path / "faulty-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: faulty\nVersion: 1\n")
    entries = "a = absent:MODEL\nb = faulty:replace\nc = faulty:PLAIN\nd = faulty:TAKEN\n"
    (info / "entry_points.txt").write_text(f"[vqstream.models]\n{entries}")
    done = run("models", env=searching(tmp_path))
    causes = ["No module named 'absent'", "not a vqstream.operators.Model", "with a hyphen", "taken by ms-ssim"]
    assert all(cause in line for cause, line in zip(causes, done.stderr.splitlines(), strict=True))
    assert done.stdout.count("ITU-T J.240 (06/2004)") == 1


def test_a_host_app_runs_its_own_agent_and_ours(chain, with_acme, tmp_path):
    clips = write_link(tmp_path)
    chain.configure(channels={"news": {"nodes": list(clips), "calibrate": "off"}})
    for node, clip in clips.items():
        tap(clip, chain.config, channel="news", node=node, frames=True)
    schedule = f"{chain.config.kafka.topic_prefix}.schedule"
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    admin.create_topics([NewTopic(schedule, 1)])[schedule].result()
    publish(chain, schedule, [("news", b"The Juggler")])
    chain.file.write_text(chain.file.read_text() + 'channels.news.models = ["acme-peak"]\n')
    log, command = tmp_path / "host.log", [sys.executable, EXAMPLES / "host_app.py", "worker", "--without-web"]
    with log.open("wb") as stream:
        host = subprocess.Popen(command, cwd=tmp_path, env=with_acme, stdout=stream, stderr=stream)
    try:
        wait_until(lambda: host.poll() is not None or len(read_table(chain.results, "frames")) == FRAMES)
        wait_until(lambda: host.poll() is not None or "now on air: The Juggler" in log.read_text())
        host.terminate()
        assert host.wait(TIMEOUT_S) == 0, log.read_text()
    finally:
        host.kill()
    assert [row["acme_peak_error"] for row in read_table(chain.results, "frames")] == peak_errors(clips)
    assert chain.entries(chain.topics.checkpoints), "the agents commit when the app stops"
