"""The command line as people meet it."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import packages_distributions

import pytest

from support.cli import VQSTREAM, refusal, run_json
from support.kafka import Chain, free_port
from support.shared import shared
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("clips"), footage(count=60, size=(640, 360))
    return (
        write_clip(folder / "source.mov", frames, timecode="10:00:00:00", **LOSSLESS),
        write_clip(folder / "coded.mov", frames[:56], timecode="10:00:00:00", crf=30, preset="veryfast"),
    )


@pytest.fixture
def nowhere(tmp_path):
    """A configuration whose broker is a port on which nothing listens."""
    chain = Chain(f"127.0.0.1:{free_port()}", tmp_path, "vq")
    chain.configure(kafka={"connect_timeout_s": 1})
    return chain


def test_help_loads_no_heavy_library():
    def loaded(*command):
        done = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True, check=True)
        return set(re.findall(r"\| +([\w.]+)$", done.stderr.decode(), re.MULTILINE))

    modules = loaded(VQSTREAM, "--help") - loaded("-c", "pass")
    assert "typer" in modules and "rich.console" not in modules
    assert modules & packages_distributions().keys() <= {"annotated_doc", "rich", "shellingham", "typer", "vqstream"}


def test_compare_json(clips):
    result = run_json("compare", *clips, "--model", "j240", "--set", "j240.block=8x8")
    assert result["frames"] == {"matched": 56, "repeated": 0, "missing": 4, "extra": 0}
    assert result["alignment"] == {"by": "timecode", "offset_frames": 0}
    assert [(event["kind"], event["timecode"], event["frames"]) for event in result["events"]] == [
        ("missing", "10:00:02:06", 4)
    ]
    score = result["scores"]["j240"]
    assert score["value"] == pytest.approx(true_psnr(read_clip(clips[0])[:56], read_clip(clips[1])), abs=0.1)
    assert (score["unit"], score["kbit_per_s"], result["notes"]) == ("dB", 80 * 45 * 10 * 25 / 1000, [])


def test_a_clip_against_itself(clips):
    score = run_json("compare", clips[1], clips[1])["scores"]["j240"]
    assert (score["value"], score["parts"]["mse"]) == (100, 0)


def test_unrelated_clips_get_a_message_and_no_score(clips, tmp_path):
    other = write_clip(tmp_path / "other.mov", footage("dog_720p2997.mp4", 60, (640, 360)), **LOSSLESS)
    result = run_json("compare", clips[0], other)
    assert (result["scores"]["j240"]["value"], result["frames"]["matched"]) == (None, 0)
    assert any(note.startswith("no lock") for note in result["notes"])


def test_compare_shows_progress_on_a_terminal_and_ends_with_a_summary(clips):
    master, terminal = pty.openpty()
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}, "text": True}
    with subprocess.Popen([VQSTREAM, "compare", *clips], **options) as process:
        os.close(terminal)
        terminal = b""
        with suppress(OSError):  # how a terminal ends
            while chunk := os.read(master, 4096):
                terminal += chunk
        summary = process.stdout.read()
    os.close(master)
    assert b"Comparing" in terminal and b"100%" in terminal
    assert re.search(r"^j240 +\d\d\.\d+ dB", summary, re.MULTILINE)
    assert "56 matched, 4 missing" in summary and "10:00:02:06  missing, 4 frames" in summary


def test_bad_input_gets_one_line_and_status_2(clips, nowhere, tmp_path):
    tap = ("--config", nowhere.file, "--channel", "news", "--node", "playout")
    for arguments, cause in [
        (("compare", tmp_path / "absent.mov", clips[1]), "absent.mov: No such file"),
        (("compare", clips[0], shared("clips/formats/tmcd_only_23976.mov")), "no video"),
        (("compare", *clips, "--set", "j240.blok=8x8"), "did you mean 'block'"),
        (("compare", *clips, "--out", tmp_path, "--channel", "../up"), "cannot be a name"),
        (("tap", tmp_path / "absent.mov", *tap), "absent.mov: No such file"),
        (("tap", clips[0], *tap, "--channel", "new"), "did you mean 'news'"),
        (("tap", clips[0], *tap, "--node", "../x"), "choose from playout, encoder"),
        (("worker", "--config", tmp_path / "absent.toml"), "absent.toml: No such file"),
        (("worker", "--config", nowhere.file, "--role", "sinks"), "did you mean 'sink'"),
        (("demo", "--source", tmp_path / "absent.mov"), "absent.mov: No such file"),
    ]:
        assert cause in refusal(*arguments)


def test_a_failed_broker_or_store_gets_one_line_and_status_3(clips, nowhere):
    blocked, address = nowhere.file / "results", nowhere.config.kafka.bootstrap
    for arguments, cause in [
        (("tap", clips[0], "--config", nowhere.file, "--channel", "news", "--node", "playout"), f"Kafka at {address}"),
        (("worker", "--config", nowhere.file), f"cannot reach Kafka at {address}"),
        (("compare", *clips, "--out", blocked), f"cannot write to {blocked}"),
    ]:
        assert cause in refusal(*arguments, status=3)
    nowhere.configure(results={"path": str(blocked)})
    assert f"cannot write to {blocked}" in refusal("worker", "--config", nowhere.file, status=3)
