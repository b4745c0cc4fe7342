"""A file gives the frames of a decoder with one thread, whether it is intact or damaged."""

import random
import zlib
from contextlib import closing

import av
import pytest

from support.video import footage, write_clip
from vqstream.streams.video import frame_threads
from vqstream.streams.video.decoder import Decoder
from vqstream.streams.video.input.feeds import open_local
from vqstream.streams.video.input.options import InputOptions

COUNT = 60
CODINGS = {
    "pyramid.ts": {"g": 25, "preset": "veryfast"},
    "pyramid.mp4": {"g": 250, "preset": "veryfast"},
    "cavlc.mkv": {"preset": "ultrafast"},
    "slices.mp4": {"preset": "veryfast", "x264-params": "slices=4:keyint=20:open-gop=1"},
    "mbaff.mkv": {"preset": "veryfast", "x264-params": "interlaced=1:cqm=jvt"},
}


@pytest.fixture(scope="module", params=CODINGS)
def clip(request, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clips") / request.param, footage(count=COUNT), **CODINGS[request.param])


def decoded(path, threads):
    """All that the decoder says of the file, and whether it started again on one thread."""
    with pytest.MonkeyPatch.context() as patch, closing(open_local(str(path))) as feed:
        patch.setattr(frame_threads, "thread_count", lambda: threads)
        with closing(Decoder(feed, live=False, raw=None, options=InputOptions())) as decoder:
            assert decoder.stream.codec_context.thread_count == threads
            frames = [
                (
                    zlib.crc32(each.frame.to_ndarray().tobytes()),
                    each.time_s,
                    each.stamps,
                    each.damaged,
                    each.coded_bytes,
                )
                for each in decoder.frames()
            ]
            restarted = decoder.stream.codec_context.thread_count < threads
            return (frames, decoder.errors, decoder.truncation_note(25)), restarted


def remuxed(path, out, change):
    """`change` takes the list of packets, and returns those to write."""
    with av.open(str(path)) as source, av.open(str(out), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in change([packet for packet in source.demux(video=0) if packet.size]):
            packet.stream = stream
            target.mux(packet)
    return out


def damage(path, out, seed, first=1):
    """Noise, zeros or one wrong bit in a packet from `first` on, or that packet's loss. The container stays whole."""
    generator = random.Random(seed)

    def change(packets):
        packet = packets[number := generator.randrange(first, len(packets))]
        data = bytearray(bytes(packet))
        at = generator.randrange(len(data))
        size = len(data[at : at + 40])
        if seed % 4 == 3:
            return packets[:number] + packets[number + 1 :]
        flipped = bytes([data[at] ^ 1 << generator.randrange(8)]) + data[at + 1 : at + size]
        data[at : at + size] = (generator.randbytes(size), bytes(size), flipped)[seed % 4]
        packet.update(bytes(data))
        return packets

    return remuxed(path, out, change)


@pytest.mark.parametrize("threads", [3, 8])
def test_an_intact_file_is_decoded_once_and_gives_the_frames_of_one_thread(clip, threads):
    expected, _ = decoded(clip, 1)
    assert len(expected[0]) == COUNT
    assert decoded(clip, threads) == (expected, False)


def test_a_damaged_file_gives_the_frames_of_one_thread(clip, tmp_path):
    restarts = 0
    for seed in range(8):
        expected, _ = decoded(damaged := damage(clip, tmp_path / clip.name, seed), 1)
        result, restarted = decoded(damaged, 3 + seed % 3)
        assert result == expected
        restarts += restarted
    assert restarts


@pytest.mark.parametrize("name", ["clip.ts", "clip.mp4"])
def test_a_lost_reference_picture_is_damage_though_the_decoder_flags_none(tmp_path, name):
    whole = write_clip(tmp_path / name, footage(count=20), preset="ultrafast")
    damaged = remuxed(whole, whole.with_stem("damaged"), lambda packets: packets[:10] + packets[11:])
    expected, _ = decoded(damaged, 1)
    assert [frame[3] for frame in expected[0]] == [False] * 19
    assert decoded(damaged, 4) == (expected, True)


def test_concealment_in_the_last_picture_is_not_missed(tmp_path):
    def without_last_slice(packets):
        data, at = bytes(last := packets[-1]), 0
        while (end := at + 4 + int.from_bytes(data[at : at + 4])) < len(data):
            at = end
        packets[-1] = short = av.Packet(data[:at])
        short.pts, short.dts, short.duration, short.time_base = last.pts, last.dts, last.duration, last.time_base
        return packets

    whole = write_clip(tmp_path / "whole.mp4", footage(count=8, size=(1280, 720)), preset="ultrafast", slices=4)
    expected, _ = decoded(damaged := remuxed(whole, tmp_path / "damaged.mp4", without_last_slice), 1)
    assert [frame[3] for frame in expected[0]] == [False] * 7 + [True]
    for threads in range(2, 9):
        assert decoded(damaged, threads) == (expected, True)


def test_a_truncated_file_gives_the_frames_of_one_thread(tmp_path):
    path = write_clip(tmp_path / "clip.ts", footage(count=COUNT), preset="veryfast")
    with av.open(str(path)) as container:
        packet = max(list(container.demux(video=0))[COUNT // 2 :], key=lambda each: each.size)
    path.write_bytes(path.read_bytes()[: packet.pos + packet.size // 2 | 1])
    expected, _ = decoded(path, 1)
    assert "lost" in expected[2]
    assert decoded(path, 4) == (expected, True)


def test_timestamps_that_start_again_or_are_absent_leave_each_picture_its_coded_size(tmp_path):
    spliced = write_clip(tmp_path / "spliced.ts", footage(count=COUNT // 2), preset="veryfast")
    spliced.write_bytes(2 * spliced.read_bytes())
    for path in (spliced, write_clip(tmp_path / "bare.h264", footage(count=COUNT), preset="veryfast")):
        expected, _ = decoded(path, 1)
        assert len(expected[0]) == COUNT
        assert decoded(path, 4) == (expected, True)


def test_pictures_that_an_edit_list_hides_are_not_damage(tmp_path):
    def earlier(packets):
        for packet in packets:
            packet.pts, packet.dts = packet.pts - 5 * packet.duration, packet.dts - 5 * packet.duration
        return packets

    whole = write_clip(tmp_path / "whole.mp4", footage(count=COUNT), preset="veryfast")
    expected, _ = decoded(cut := remuxed(whole, tmp_path / "cut.mp4", earlier), 1)
    assert len(expected[0]) == COUNT - 5
    assert decoded(cut, 4) == (expected, False)
