"""Damaged files, pictures past the limit, and names that look like something else."""

import os
import random
import re
import socket
import struct
import subprocess
import sys
import zlib

import pytest

from support.broadcast import source_frames
from support.cli import refusal, run, run_json
from support.kafka import START
from support.tables import read_tables
from support.video import flat, footage, write_clip
from vqstream.schemas.errors import InputError
from vqstream.streams import compare
from vqstream.streams.video.source import Source

COUNT = 50


def corrupted(path, seed, places=12):
    data, generator = bytearray(path.read_bytes()), random.Random(seed)
    for _ in range(places):
        at = generator.randrange(len(data) // 5, len(data) * 4 // 5)
        data[at : at + 40] = generator.randbytes(40)
    damaged = path.with_stem("damaged")
    damaged.write_bytes(data)
    return damaged


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clip.ts", {"codec": "mpeg2video", "qmax": 4}),
        ("clip.mxf", {"codec": "mpeg2video", "qmax": 4}),
        ("clip.mkv", {"codec": "ffv1"}),
        ("clip.avi", {"codec": "ffv1"}),
        ("clip.ismv", {"codec": "libx264", "preset": "ultrafast"}),
        ("clip.y4m", {"codec": "wrapped_avframe"}),
        ("clip.yuv", {"codec": "rawvideo"}),
    ],
)
def test_a_truncated_file_is_scored_as_far_as_it_goes(tmp_path, name, options):
    whole = write_clip(tmp_path / name, footage(count=COUNT), **options)
    cut = whole.with_stem("cut")
    cut.write_bytes(whole.read_bytes()[: whole.stat().st_size * 61 // 100])
    summary = compare(whole, cut, raw="320x180p25:yuv420p" if name.endswith("yuv") else None)
    assert 15 < summary.frames["matched"] < 40
    # Concealment may make a picture that was cut in two a repeat of the one before.
    assert sum(summary.frames[status] for status in ("matched", "missing", "repeated")) == COUNT
    assert any(re.match("processed: .* lost", note) for note in summary.notes)
    assert not any(note.startswith("reference") for note in summary.notes)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clip.ts", {"codec": "libx264", "g": 12}),
        ("clip.ts", {"codec": "mpeg2video", "qmax": 4}),
        ("clip.mp4", {"codec": "libx265", "preset": "ultrafast", "x265-params": "log-level=none:keyint=12"}),
    ],
)
def test_concealment_is_the_same_each_time(tmp_path, name, options):
    whole = write_clip(tmp_path / name, footage(count=COUNT), **options)
    for seed in range(3):
        damaged = corrupted(whole, seed)
        summary = compare(damaged, damaged)
        assert summary.frames["matched"] > COUNT // 2
        assert summary.scores["j240"].parts["mse"] == 0


def test_a_corrupt_file_gives_the_same_rows_through_kafka(chain, tmp_path):
    whole = write_clip(tmp_path / "clip.ts", footage(count=COUNT), g=12)
    damaged = corrupted(whole, seed=1)
    chain.tap(whole, "playout")
    chain.tap(damaged, "encoder")
    chain.work()
    names = ("--channel", "news", "--set", "nodes=playout,encoder")
    result = run_json("compare", whole, damaged, "--out", tmp_path / "compared", "--start", START, *names)
    assert read_tables(chain.results) == read_tables(tmp_path / "compared")
    assert result["scores"]["j240"]["parts"]["mse"] > 0
    assert any(note.startswith("encoder: damage was met at") for note in result["notes"])


def png(width, height):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    packer = zlib.compressobj(1)
    rows = b"".join(packer.compress(bytes(1 + width)) for _ in range(height)) + packer.flush()
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", rows) + chunk(b"IEND", b"")


@pytest.mark.parametrize("size", ["W16000 H16000", "W8194 H16", "W16 H4322"])
def test_pictures_past_the_limit_are_refused(tmp_path, size):
    (tmp_path / "huge").write_text(f"YUV4MPEG2 {size} F25:1\nFRAME\n")
    with pytest.raises(InputError, match="8192x4320"):
        Source(str(tmp_path / "huge"))


def test_they_are_refused_before_they_are_allocated(tmp_path):
    (tmp_path / "huge.png").write_bytes(png(16000, 16000))
    script = """
import sys
from vqstream.streams.video.source import InputError, Source
try:
    Source(sys.argv[1])
except InputError as error:
    print(error, open("/proc/self/status").read())
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "huge.png"], text=True)
    assert "8192x4320" in output
    assert 1024 * int(re.search(r"VmHWM:\s*(\d+)", output)[1]) < 16000 * 16000


def test_the_limit_itself_is_allowed(tmp_path):
    path = write_clip(tmp_path / "8k.ts", [flat(90, (8192, 4320))], preset="ultrafast")
    assert source_frames(path)[0].picture.luma.shape == (4320, 8192)


@pytest.mark.parametrize(
    "name",
    [
        "a clip.mkv",
        "10:00:00.mkv",
        "udp:clip.mkv",
        "pipe:0",
        "concat:a|b",
        "новини 新闻.mkv",
        "%03d.png",
        "*.mkv",
        "\udcff",
    ],
)
def test_a_name_is_only_a_name(tmp_path, monkeypatch, name):
    write_clip(tmp_path / "clip.mkv", footage(count=3), codec="ffv1").rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert len(source_frames(name)) == 3


def test_a_file_cannot_open_an_address_or_another_file(tmp_path):
    other = write_clip(tmp_path / "other.ts", footage(count=3))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/other.ts"
        (tmp_path / "list.ffconcat").write_text(f"ffconcat version 1.0\nfile {other.name}\n")
        assert "cannot be read as video" in refusal("probe", "list.ffconcat", cwd=tmp_path)
        (tmp_path / "remote.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n")
        assert "outside its own folder" in refusal("probe", "remote.m3u8", cwd=tmp_path)
        with pytest.raises(InputError, match="only udp://, rtp:// and HLS"):
            Source(url.replace("http", "rtmp"))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("name", "raw", "words"),
    [
        ("absent.mov", None, "No such file"),
        (".", None, "folder"),
        ("empty.mov", None, "empty"),
        ("notes.txt", None, "cannot be read as video"),
        ("notes.txt", "320x180", "not a raw format"),
        ("notes.txt", "320x180p0:yuv420p", "outside the limits"),
        ("notes.txt", "9000x180p25:yuv420p", "8192x4320"),
        ("notes.txt", "320x180p25:yuv420", "did you mean 'yuv420p'"),
        ("udp://127.0.0.1", None, "address and port"),
        ("udp://127.0.0.1:99999", None, "cannot be read"),
        ("udp://127.0.0.1:5000?pdi=3", None, "did you mean 'pid'"),
    ],
)
def test_an_error_names_the_input_and_the_cause(tmp_path, monkeypatch, name, raw, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.mov").touch()
    (tmp_path / "notes.txt").write_text("Not a picture.\n" * 100)
    with pytest.raises(InputError, match=f"^{re.escape(name)}: .*{words}"):
        Source(name, raw=raw)


def test_standard_input_is_live_only_as_a_pipe(tmp_path):
    path = write_clip(tmp_path / "clip.mov", footage(count=3))  # its index is at the end
    script = "from vqstream.streams.video.source import Source; print(Source('-').live)"
    with path.open("rb") as file:
        assert subprocess.check_output([sys.executable, "-c", script], stdin=file) == b"False\n"
        assert "3 matched" in run("compare", path, "-", stdin=file).stdout
    os.mkfifo(tmp_path / "pipe")
    with Source(str(tmp_path / "pipe")) as source:
        assert source.live
