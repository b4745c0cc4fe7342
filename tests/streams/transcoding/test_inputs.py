"""Transcoding one service of a multiplex, and an input in several parts."""

import av
import pytest

from support.hls import playlist
from support.transport import multiplexed, muxed, service
from support.video import footage
from vqstream.schemas.errors import InputError
from vqstream.streams.transcoding.run import transcode

FRAMES = footage(count=60, size=(96, 64))


def sound_s(path):
    with av.open(str(path)) as container:
        return [sum(frame.samples for frame in container.decode(track)) / 48000 for track in container.streams.audio]


def test_a_service_takes_only_its_own_sound(tmp_path):
    data = multiplexed({1: service(FRAMES, 1, sound="last"), 2: service(FRAMES[:25], 2, sound="first")})
    (mux := tmp_path / "mux.ts").write_bytes(data)
    assert transcode(f"{mux}?program=2", tmp_path / "out.ts", codec="h264", bit_rate=1e5).frames == 25
    assert sound_s(tmp_path / "out.ts") == pytest.approx([1], abs=0.05)
    with pytest.raises(InputError, match="the input itself"):
        transcode(f"{mux}?program=2", mux, codec="h264", bit_rate=1e5)


def test_a_playlist_keeps_its_sound_through_a_discontinuity(tmp_path):
    (tmp_path / "a.ts").write_bytes(muxed(FRAMES[:25], sound="last"))
    (tmp_path / "b.ts").write_bytes(muxed(FRAMES[25:50], coding="mpeg2video", sound="last"))
    (tmp_path / "a.m3u8").write_text(playlist("a.ts", "#EXT-X-DISCONTINUITY", "b.ts"))
    assert transcode(tmp_path / "a.m3u8", tmp_path / "out.ts", codec="h264", bit_rate=1e5).frames == 50
    assert sound_s(tmp_path / "out.ts") == pytest.approx([2], abs=0.05)
