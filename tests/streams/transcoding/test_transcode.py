"""`transcode` on real encoders. Its output is judged by decoding it afresh."""

import subprocess
from fractions import Fraction
from threading import Event

import av
import numpy as np
import pytest

from support.broadcast import timecodes
from support.cli import TIMEOUT_S, VQSTREAM, call_json, refusal, run_json
from support.pairs import as_picture, measured, method_of
from support.shared import shared
from support.tables import read_table
from support.video import LOSSLESS, footage, read_clip, write_clip
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.schemas import InputError
from vqstream.streams.transcoding.run import transcode

SIZE = (320, 192)
each_codec = pytest.mark.parametrize("codec", ["mpeg2", "h264"])


@pytest.fixture(scope="module")
def frames():
    """Two clips, which change in the middle of the fifth window."""
    return [*footage("juggle_720p24.mp4", 180, SIZE), *footage("friday_480p30.mp4", 180, SIZE)]


@pytest.fixture(scope="module")
def source(frames, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("source") / "source.mov", frames, timecode="23:59:55:00", **LOSSLESS)


@pytest.fixture
def short(frames, tmp_path):
    return write_clip(tmp_path / "short.mov", frames[:120], **LOSSLESS)


def qualities(frames, path):
    """Each window's MS-SSIM."""
    reference, processed = ([*map(as_picture, side)] for side in (frames, read_clip(path)))
    return measured(method_of(MS_SSIM, reference[0]), reference, processed)[:, 0].reshape(-1, 40).mean(axis=1)


def video_kbit_per_s(path, seconds):
    with av.open(path) as container:
        return sum(packet.size for packet in container.demux(video=0)) * 8 / 1000 / seconds


def sound(path):
    with av.open(path) as container:
        return list(container.decode(audio=0))


@each_codec
@pytest.mark.parametrize(("tries", "settled"), [(3, range(9)), (1, [2, 3, 6, 7, 8])])
def test_the_band_is_held_across_a_change_of_clip(frames, source, tmp_path, codec, tries, settled):
    options = "--codec", codec, "--band", "0.965:0.98", "--tries", tries, "--out", tmp_path
    report = call_json("transcode", source, output := tmp_path / "coded.ts", *options)
    found = qualities(frames, output)
    assert found[settled] == pytest.approx([0.9725] * len(settled), abs=0.0075)
    assert (report["frames"], report["quality"]) == (360, pytest.approx(found.mean()))
    rows = sorted(read_table(tmp_path, "decisions"), key=lambda row: row["time"])
    assert [row["quality"] for row in rows] == pytest.approx(found)
    assert timecodes(output) == timecodes(source)


@each_codec
def test_a_bit_rate_is_met_on_30_seconds(frames, tmp_path, codec):
    source = write_clip(tmp_path / "source.mov", (frames * 3)[:750], **LOSSLESS)
    call_json("transcode", source, tmp_path / "coded.mkv", "--codec", codec, "--bitrate", "200k")
    assert video_kbit_per_s(tmp_path / "coded.mkv", 30) == pytest.approx(200, rel=0.05)


@each_codec
def test_a_band_out_of_reach_is_reported_and_the_rate_stays_at_its_limit(short, tmp_path, codec):
    options = "--codec", codec, "--band", "0.998:0.999", "--set", "max_kbit_per_s=200"
    report = call_json("transcode", short, tmp_path / "coded.mp4", *options)
    assert report["windows"] == {"unreachable": 3} and "cannot be reached in 3 of 3 windows" in report["notes"][0]
    assert video_kbit_per_s(tmp_path / "coded.mp4", 4.8) == pytest.approx(200, rel=0.05)


def test_the_end_of_the_quantiser_s_range_is_reported(short, tmp_path):
    report = call_json("transcode", short, tmp_path / "coded.ts", "--codec", "mpeg2", "--band", "0.1:0.2")
    assert "the quantiser is at its coarsest" in report["notes"][0]
    report = call_json("transcode", short, tmp_path / "coded.ts", "--codec", "mpeg2", "--bitrate", "2k")
    assert "2 kbit/s was not reached" in report["notes"][0]


@pytest.mark.parametrize(("codec", "suffix"), [("h264", ".ts"), ("h264", ".mp4"), ("mpeg2", ".ts"), ("mpeg2", ".mpg")])
def test_broadcast_footage_keeps_its_audio_drop_frame_timecode_and_fields(tmp_path, codec, suffix):
    source, output = shared("clips/formats/mpeg2_480_gop_df.mov"), tmp_path / f"coded{suffix}"
    transcode(source, output, codec=codec, bit_rate=1e6, tries=1)
    assert timecodes(output) == timecodes(source) and ";" in timecodes(source)[0]
    before, after = (call_json("probe", path) for path in (source, output))
    assert [after[key] for key in ("rate", "raster", "first_field")] == [
        before[key] for key in ("rate", "raster", "first_field")
    ]
    with av.open(source) as reference, av.open(output) as processed:
        assert b"".join(map(bytes, processed.demux(audio=0))) == b"".join(map(bytes, reference.demux(audio=0)))


@pytest.mark.parametrize("suffix", [".ts", ".mov", ".mp4", ".mkv"])
def test_a_click_stays_with_its_picture(frames, tmp_path, suffix):
    with av.open(source := tmp_path / "source.mkv", "w") as container:
        video, audio = container.add_stream("ffv1", 25), container.add_stream("pcm_s16le", 48_000, layout="mono")
        video.width, video.height = SIZE
        for at, frame in enumerate(frames[:75]):
            samples = av.AudioFrame.from_ndarray(np.full((1, 1920), 20_000 * (at == 50), np.int16), layout="mono")
            samples.sample_rate, samples.pts, samples.time_base = 48_000, 1920 * at, Fraction(1, 48_000)
            container.mux([*video.encode(av.VideoFrame.from_ndarray(frame, "yuv420p")), *audio.encode(samples)])
    transcode(source, output := tmp_path / f"coded{suffix}", codec="h264", bit_rate=2e5, tries=1)
    with av.open(output) as container:
        shown_s = list(container.decode(video=0))[50].time
    levels = [
        (frame.time + at / 48_000, level) for frame in sound(output) for at, level in enumerate(frame.to_ndarray()[0])
    ]
    loudest = max(level for _, level in levels)
    assert next(time for time, level in levels if level > loudest / 2) == pytest.approx(shown_s, abs=0.005)


def test_from_a_pipe_to_a_pipe(frames, tmp_path):
    raw = f"{SIZE[0]}x{SIZE[1]}p25:yuv420p"
    command = VQSTREAM, "transcode", "-", "-", "--raw", raw, "--codec", "h264", "--band", "0.965:0.98"
    done = subprocess.run(command, input=b"".join(frames[:80]), capture_output=True, timeout=TIMEOUT_S, check=True)
    (tmp_path / "coded.ts").write_bytes(done.stdout)
    assert qualities(frames[:80], tmp_path / "coded.ts") == pytest.approx([0.9725] * 2, abs=0.0075)
    assert b"Coded 80 frames" in done.stderr


def test_an_odd_height_is_padded_for_h264(tmp_path):
    source = write_clip(tmp_path / "odd.mkv", [av.VideoFrame(64, 45, "yuv420p") for _ in range(3)], codec="ffv1")
    report = run_json("transcode", source, tmp_path / "coded.mp4", "--codec", "h264", "--bitrate", "1M")
    assert report["frames"] == 3 and "its edge is repeated to make 64x46" in report["notes"][0]


def test_an_interrupted_run_leaves_the_earlier_file(short, tmp_path):
    (output := tmp_path / "coded.ts").write_bytes(b"earlier")
    with pytest.raises(InputError, match="stopped before the end"):
        transcode(short, output, codec="h264", bit_rate=1e5, stop=(stop := Event()), progress=lambda *_: stop.set())
    assert output.read_bytes() == b"earlier" and set(tmp_path.iterdir()) == {short, output}


def test_a_full_disk_is_a_failure_of_the_store(short):
    assert "No space left" in refusal("transcode", short, "/dev/full", "--codec", "h264", "--bitrate", "1M", status=3)


@pytest.mark.parametrize(
    ("output", "options", "cause"),
    [
        ("coded.ts", "--codec h264", "give one of --band"),
        ("coded.ts", "--codec h264 --band 0.9:0.95 --bitrate 1M", "give one of --band"),
        ("coded.ts", "--codec hevc --bitrate 1M", "codec"),
        ("coded.ts", "--codec h264 --band 36:38", "never passes 1"),
        ("coded.ts", "--codec h264 --follow news", "go together"),
        ("coded.m2v", "--codec h264 --bitrate 1M", "the name must end in one of .ts"),
        ("short.mov", "--codec h264 --bitrate 1M", "is the input itself"),
        ("absent/coded.ts", "--codec h264 --bitrate 1M", "cannot write"),
    ],
)
def test_refusals(frames, tmp_path, output, options, cause):
    source = write_clip(tmp_path / "short.mov", frames[:2])
    with pytest.raises(InputError, match=cause):
        call_json("transcode", source, tmp_path / output, *options.split())
    assert list(tmp_path.iterdir()) == [source]
