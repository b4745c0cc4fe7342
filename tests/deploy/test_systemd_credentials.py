"""The drop-in and the manual give a tap its secrets where systemd.exec(5), under CREDENTIALS, puts them."""

import re
from string import Template

from support.cli import VQSTREAM
from support.shared import ROOT
from support.validators import run_tool
from vqstream.streams import load_config

UNIT, DROP_IN = (ROOT / "deploy/systemd" / name for name in ("vqstream-tap@.service", "credentials.conf"))


def values(file, key):
    return re.findall(rf"^{key}=(.*)", file.read_text(), re.MULTILINE)


def test_each_instance_finds_the_password_with_one_configuration(tmp_path):
    settings = re.search(r"```toml\n(.*?)```", (ROOT / "docs/reference/deployment.md").read_text(), re.DOTALL)[1]
    files = {
        "/etc/vqstream/chain.toml": settings + '[channels.news]\nnodes = ["playout", "encoder"]\n',
        "/etc/vqstream/kafka-password": "secret\n",
    }
    for node in ("playout", "encoder"):
        (folder := tmp_path / f"run/credentials/vqstream-tap@news-{node}.service").mkdir(parents=True)
        for name, source in (value.split(":") for value in values(DROP_IN, "LoadCredential")):
            (folder / name).write_text(files[source])
        command = Template(values(DROP_IN, "ExecStart")[-1])
        words = command.substitute(CREDENTIALS_DIRECTORY=folder, INPUT="-", CHANNEL="news", NODE=node).split()
        assert load_config(words[words.index("--config") + 1]).kafka.sasl.password.reveal() == "secret"


def test_the_drop_in_changes_only_the_command_s_configuration():
    (command,) = values(UNIT, "ExecStart")
    assert values(DROP_IN, "ExecStart") == ["", command.replace("/etc/vqstream", "${CREDENTIALS_DIRECTORY}")]


def test_systemd_accepts_the_drop_in(tmp_path):
    def remarks(text):
        (folder := tmp_path / f"{UNIT.name}.d").mkdir(exist_ok=True)
        for file, content in ((tmp_path / UNIT.name, UNIT.read_text()), (folder / DROP_IN.name, text)):
            file.write_text(content.replace("/opt/vqstream/bin", str(VQSTREAM.parent)))
        done = run_tool("systemd-analyze", "verify", tmp_path / UNIT.name)
        return done.returncode, [line for line in done.stdout.splitlines() if "vqstream" in line]

    assert remarks(DROP_IN.read_text()) == (0, [])
    assert remarks(DROP_IN.read_text().replace("LoadCredential", "LoadCredentials"))[1]
