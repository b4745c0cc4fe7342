"""Each channel of the source carries a tone of its own, which must be found in the output, in order."""

from fractions import Fraction

import av
import numpy as np
import pytest

from vqstream.streams.transcoding.run import transcode

RATE, FRAMES, SAMPLES = 48_000, 10, 1920


def tones(layout):
    """In Hz. A channel for low-frequency effects gets one that it can hold."""
    return [60 if each.name == "LFE" else 300 + 100 * at for at, each in enumerate(av.AudioLayout(layout).channels)]


def write(path, *layouts, coding="pcm_s16le", rate=RATE, start=0, **options):
    with av.open(path, "w") as container:
        video = container.add_stream("mpeg2video", 25, width=64, height=48)
        tracks = [container.add_stream(coding, rate, options, layout=layout) for layout in layouts]
        count = rate // 25
        for at in range(start, start + FRAMES):
            picture = av.VideoFrame.from_ndarray(np.full((72, 64), 128, np.uint8), "yuv420p")
            picture.pts = at
            container.mux(video.encode(picture))
            for track, layout in zip(tracks, layouts, strict=True):
                waves = 8000 * np.sin(2 * np.pi * np.outer(np.arange(count) + at * count, tones(layout)) / rate)
                frame = av.AudioFrame.from_ndarray(waves.astype(np.int16).reshape(1, -1), layout=layout)
                frame.sample_rate, frame.pts, frame.time_base = rate, at * count, Fraction(1, rate)
                container.mux(track.encode(frame))
        for stream in (video, *tracks):
            container.mux(stream.encode(None))
    return path


def tones_in(path, part=slice(SAMPLES, SAMPLES + RATE // 4)):
    """For each track, the tone of each channel, to 20 Hz. It is None unless it is near the level that was written."""
    with av.open(path) as container:
        tracks = {stream.index: [] for stream in sorted(container.streams.audio, key=lambda stream: stream.id)}
        for packet in container.demux(container.streams.audio):
            for frame in packet.decode():
                samples = frame.to_ndarray()
                samples = samples if frame.format.is_planar else samples.reshape(frame.samples, -1).T
                tracks[packet.stream.index].append(samples / (1 if samples.dtype.kind == "f" else 2**15))

    def tone(samples):
        peak_hz = np.abs(np.fft.rfft(samples)).argmax() * RATE / len(samples)
        return 20 * round(peak_hz / 20) if samples.std() > 0.1 else None

    return [[tone(channel[part]) for channel in np.hstack(pieces)] for pieces in tracks.values()]


def coded(source, suffix):
    output = source.with_name(f"coded{suffix}")
    return output, transcode(source, output, codec="mpeg2", bit_rate=1e5, tries=1).notes


@pytest.mark.parametrize("suffix", [".ts", ".mp4", ".mov", ".mkv", ".mpg"])
@pytest.mark.parametrize(
    "layout", ["1 channels", "2.1", "quad", "6 channels", "6.1", "7.1", "9 channels", "16 channels"]
)
def test_every_channel_comes_through(tmp_path, layout, suffix):
    source = write(tmp_path / ("source.mkv" if "channels" in layout else "source.mov"), layout)
    output, notes = coded(source, suffix)
    tracks = tones_in(output)
    assert [tone for track in tracks for tone in track] == tones(layout)
    assert any(f"split, in order, into {len(tracks)} tracks" in note for note in notes) == (len(tracks) > 1)


@pytest.mark.parametrize("suffix", [".ts", ".mpg"])
@pytest.mark.parametrize("layout", ["stereo", "5.1", "5.1(side)"])
def test_a_usual_layout_stays_one_track(tmp_path, layout, suffix):
    assert tones_in(coded(write(tmp_path / "source.mov", layout), suffix)[0]) == [tones(layout)]


def test_opus_that_a_transport_stream_cannot_describe_is_coded_anew(tmp_path):
    output, notes = coded(write(tmp_path / "source.mkv", "4 channels", coding="libopus", mapping_family="255"), ".ts")
    assert tones_in(output) == [[300, 400], [500, 600]]
    assert "it is coded as aac" in str(notes)


def test_more_channels_than_ffmpeg_s_resampler_takes(tmp_path):
    output, _ = coded(write(tmp_path / "source.mkv", "66 channels"), ".mp4")
    assert [tone for track in tones_in(output) for tone in track] == tones("66 channels")


def test_what_a_program_stream_has_no_room_for_is_named(tmp_path):
    output, notes = coded(write(tmp_path / "source.mkv", "stereo", "16 channels", "mono"), ".mpg")
    assert [tone for track in tones_in(output) for tone in track] == tones("stereo") + tones("14 channels")
    assert "stream 2 loses its channels from 15 on: vob holds 8 tracks of ac3, so use .ts" in notes
    assert "stream 3 loses its channels from 1 on: vob holds 8 tracks of ac3, so use .ts" in notes


@pytest.mark.parametrize(
    ("before", "after", "rate", "expected", "note"),
    [
        ("stereo", "stereo", 44_100, [[300, 400]], "it is coded as ac3"),
        ("stereo", "mono", RATE, [[300, 300]], "changes to mono, which is mixed to stereo"),
        ("5.1", "stereo", RATE, [[300, 400, None, None, None, None]], "changes to stereo, which is mixed to 5.1"),
        ("7.1", "stereo", RATE, [[300, 400], *[[None, None]] * 3], "changes to stereo, whose channels are kept in"),
        ("stereo", "7.1", RATE, [[300, 400]], "changes to 7.1, whose channels from 3 on are left out"),
    ],
)
def test_a_change_in_mid_stream(tmp_path, before, after, rate, expected, note):
    first = write(tmp_path / "first.ts", before, coding="aac")
    second = write(tmp_path / "second.ts", after, coding="aac", rate=rate, start=FRAMES)
    (source := tmp_path / "source.ts").write_bytes(first.read_bytes() + second.read_bytes())
    output, notes = coded(source, ".mpg")
    assert tones_in(output, slice(-RATE // 4 - 2 * SAMPLES, -2 * SAMPLES)) == expected
    assert note in str(notes)
