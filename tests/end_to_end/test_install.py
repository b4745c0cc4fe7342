"""The wheel in a clean environment, with whichever dependencies the bounds of pyproject.toml give today."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from support.cli import TIMEOUT_S
from support.kernels import with_kernel_cache
from support.shared import ROOT, natural
from support.tables import read_table

# The first four would hide what a new user gets. Without bytecode, each process would compile every library again.
UNSET = {"PIP_CONSTRAINT", "UV_CONSTRAINT", "UV_OVERRIDE", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"}


def attempt(folder, *command):
    env = {name: value for name, value in with_kernel_cache().items() if name not in UNSET}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=TIMEOUT_S, check=False)


def call(folder, *command):
    done = attempt(folder, *command)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder, python, wheel):
    """As in the Makefile: uv is several times as fast as pip, but knows nothing of an index that pip was given."""
    pip = (sys.executable, "-m", "pip")
    own_index = re.search(r"^[^=\n]*(index|proxy)", call(folder, *pip, "config", "list"), re.MULTILINE)
    if own_index or attempt(folder, sys.executable, "-m", "uv", "pip", "install", "--python", python, wheel).returncode:
        call(folder, *pip, "--python", python, "install", "--no-compile", wheel)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy of the source, which is gone by the time that it is installed."""
    folder = tmp_path_factory.mktemp("wheel")
    source = folder / "source"
    for package in tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values():
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    call(folder, sys.executable, "-m", "pip", "wheel", "--no-deps", source)
    shutil.rmtree(source)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def vqstream(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    call(folder, sys.executable, "-m", "venv", "--without-pip", "env")
    python = folder / "env/bin/python"
    install(folder, python, wheel)
    for module in ("vqstream.streams", "aiokafka"):
        assert Path(call(folder, python, "-c", f"import {module} as m; print(m.__file__)")).is_relative_to(folder)
    yield python.with_name("vqstream")
    shutil.rmtree(folder)  # pytest would keep it, and it is large


def test_the_wheel_holds_nothing_outside_its_namespace(wheel):
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {"vqstream"}


def test_the_demo_measures_footage_through_apache_kafka(vqstream, broker, tmp_path):
    source, out = natural("city_405p25.mpg"), tmp_path / "out"
    report = call(tmp_path, vqstream, "demo", "--source", source, "--broker", broker, "--out", out)
    assert f"Using Kafka at {broker}" in report and str(out) in report
    printed = re.findall(r"^(\w+) -> (\w+) +190 +([\d.]+) dB +([\d.]+) dB", report, re.MULTILINE)
    assert len(printed) == 3
    for from_node, to_node, estimate, truth in printed:
        link = f"from_node = '{from_node}' AND to_node = '{to_node}'"
        assert len(read_table(out, "frames", f"{link} AND status = 'matched'")) == 190
        worst = min(row["value"] for row in read_table(out, "scores", link))
        assert (worst < 25) == (to_node == "transmitter")
        # Most of the error of the damaged links lies in one band of one second, which few blocks sample.
        assert float(estimate) == pytest.approx(float(truth), abs=0.5 if to_node == "transmitter" else 0.15)


def test_the_demo_needs_neither_footage_nor_a_broker(vqstream, tmp_path):
    report = call(tmp_path, vqstream, "demo")
    assert "in-process cluster" in report
    assert len(re.findall(r"-> \w+ +250 +[\d.]+ dB +[\d.]+ dB", report)) == 3
    assert any(tmp_path.glob("demo-results/frames/date=*/channel=demo/*.parquet"))
    page = (tmp_path / "demo-results/report.html").read_text()
    assert "Low quality (j240) on encoder → transmitter at 10:00:05:00" in page
