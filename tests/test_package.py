"""What is installed, and how its parts depend on each other."""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support.cli import TIMEOUT_S
from support.shared import ROOT

ROOMS = ["schemas", "operators", "streams", "console"]
IO_LIBRARIES = {"av", "confluent_kafka", "faust", "duckdb", "time", "socket"}


def imports(room):
    # libvmaf comes inside PyAV, and is used there on pictures in memory.
    for file in set((ROOT / room).rglob("*.py")) - {ROOT / "operators/models/full_reference/vmaf.py"}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    names = [name.split(".") for name in imports(room)]
    assert {name[1] for name in names if name[0] == "vqstream"} <= set(ROOMS[: ROOMS.index(room) + 1])
    assert room in ("streams", "console") or not IO_LIBRARIES & {name[0] for name in names}


@pytest.mark.parametrize("room", ["schemas", "operators", "streams"])
def test_the_public_names_are_those_of_the_manual(room):
    package = __import__(f"vqstream.{room}", fromlist=["__all__"])
    section = (ROOT / "docs/api.md").read_text().split(f"## `vqstream.{room}`")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == sorted(package.__all__)
    assert all(getattr(package, name) for name in package.__all__)


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=TIMEOUT_S, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = tmp_path / "source"
    for room in ROOMS:
        shutil.copytree(ROOT / room, source / room, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", source)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("*.whl")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {"vqstream"}

    # A new environment that borrows our dependencies. A .pth file adds a folder, but not that folder's own .pth files,
    # so the editable vqstream stays out of reach.
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env/bin/python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(call(python, "-c", "import vqstream.streams as s; print(s.__file__)")).is_relative_to(packages)

    report = call(tmp_path / "env/bin/vqstream", "demo")
    assert "in-process cluster" in report
    assert len(re.findall(r"-> \w+ +250 +[\d.]+ dB +[\d.]+ dB", report)) == 3
    assert any(tmp_path.glob("demo-results/frames/date=*/channel=demo/*.parquet"))
    page = (tmp_path / "demo-results/report.html").read_text()
    assert "Low quality (j240) on encoder → transmitter at 10:00:05:00" in page
