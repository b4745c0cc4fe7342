"""Services of a multiplex, PIDs that come and move, and breaks in the continuity counter."""

import os
import random
import threading
from contextlib import suppress

import numpy as np
import pytest

from support.broadcast import source_frames
from support.cli import call_json
from support.transport import lumas, multiplexed, muxed, packets, pid_of, service
from support.video import footage
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import DAMAGED
from vqstream.streams import compare
from vqstream.streams.video.input.options import InputOptions
from vqstream.streams.video.input.psi import _text
from vqstream.streams.video.source import Source

FRAMES = footage(count=60, size=(96, 64))


@pytest.fixture(params=["file", "live"])
def read(request, tmp_path):
    """Gives the frames of some bytes, from a file or live from a pipe."""
    path = tmp_path / "input.ts"

    def write(data):
        with suppress(BrokenPipeError):
            path.write_bytes(data)

    def read(data, query="", **keys):
        path.unlink(missing_ok=True)
        if request.param == "live":
            os.mkfifo(path)
            threading.Thread(target=write, args=[data]).start()
        else:
            write(data)
        settings = ChannelSettings.read({"nodes": ["a", "b"], **keys})
        return list(filter(None, source_frames(f"{path}{query}", settings=settings)))

    return read


def notes(frames):
    return {note for frame in frames for note in frame.notes}


def shows(frames, *parts):
    return np.array_equal([frame.picture.luma for frame in frames], lumas(*parts))


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({}, None),
        ({"sound": "last"}, None),
        ({"mpegts_pmt_start_pid": 0x500}, None),
        ({"mpegts_start_pid": 0x200, "tables_version": 1}, "moves to PID 512"),
        ({"mpegts_start_pid": 0x200}, "moves to PID 512"),
        ({"sound": "first"}, "moves to PID 257"),
        ({"mpegts_service_id": 7}, "service 1 is replaced by service 7"),
        ({"coding": "mpeg2video"}, "changes from h264 to mpeg2video"),
        ({"coding": "mpeg2video", "mpegts_start_pid": 0x200}, "changes from h264 to mpeg2video"),
    ],
    ids=str,
)
def test_the_video_is_followed_through_a_change_and_back(read, change, note):
    parts = muxed(FRAMES[:20]), muxed(FRAMES[20:40], 20, **change), muxed(FRAMES[40:], 40)
    frames = read(b"".join(parts))
    assert shows(frames, *parts)
    assert [frame.number for frame in frames] == list(range(60))
    assert notes(frames[:20]) == set() and DAMAGED not in notes(frames)
    assert any(note in each for each in frames[20].notes) if note else notes(frames) == set()


def test_a_pid_that_moves_in_mid_gop_loses_nothing(read):
    whole = muxed(FRAMES)
    before, after = packets(whole), packets(muxed(FRAMES, mpegts_start_pid=0x200, tables_version=1))
    table = [at for at, packet in enumerate(before) if pid_of(packet) == 0x1000][2]
    start = [at for at, packet in enumerate(before) if at > table and packet[1:3] == b"\x41\x00"][1]
    # One more picture comes on the old PID after the new table.
    frames = read(b"".join([*before[:table], after[table], *before[table + 1 : start], *after[start:]]))
    assert shows(frames, whole) and DAMAGED not in notes(frames)


def test_a_join_is_no_damage_whatever_the_counter_and_the_last_packet(tmp_path):
    for count in range(3, 19):
        first, second = muxed(FRAMES[:count]), muxed(FRAMES[count : count + 5], count)
        shifted = (p[:3] + bytes([p[3] & 0xF0 | (p[3] + count % 2 * 5) & 15]) + p[4:] for p in packets(second))
        (tmp_path / "joined.ts").write_bytes(first + b"".join(shifted))
        frames = source_frames(tmp_path / "joined.ts")
        assert shows(frames, first, second) and notes(frames) == set()


def test_nor_is_a_break_in_mid_gop_where_the_timestamps_show_that_nothing_is_lost(read):
    items = packets(whole := muxed(FRAMES[:30]))
    at = [at for at, p in enumerate(items) if p[1:3] == b"\x41\x00"][14]
    items[at:] = (p[:3] + bytes([p[3] & 0xF0 | (p[3] + 7) & 15]) + p[4:] for p in items[at:])
    assert shows(frames := read(b"".join(items)), whole) and notes(frames) == set()


def test_a_lost_packet_is_still_damage(tmp_path):
    items = packets(muxed(FRAMES[:30]))
    video = [at for at, packet in enumerate(items) if pid_of(packet) == 0x100]
    starts = [at for at in video if items[at][1] & 0x40]
    before_key_frame = max(at for at in video if at < starts[10])
    whole_pes = [at for at in video if starts[13] <= at < starts[14]]
    for lost in ([starts[10] + 1], [starts[10]], whole_pes, *[[before_key_frame]] * (before_key_frame not in starts)):
        (tmp_path / "lossy.ts").write_bytes(b"".join(p for at, p in enumerate(items) if at not in lost))
        assert DAMAGED in notes(source_frames(tmp_path / "lossy.ts"))


@pytest.mark.parametrize(("before", "after"), [(4, 0), (0, 16)])
def test_longer_packets_and_bytes_before_the_first(read, before, after):
    part = service(FRAMES[:20], 2)
    data = multiplexed({1: service(FRAMES[40:], 1), 2: part})
    assert shows(read(bytes(77) + b"".join(bytes(before) + p + bytes(after) for p in packets(data)), program=2), part)


@pytest.fixture(scope="module")
def services():
    return {1: service(FRAMES[:30], 1), 2: service(FRAMES[30:], 2, coding="mpeg2video", sound="first")}


def test_a_service_is_chosen_or_a_note_says_which(read, services):
    data = multiplexed(services)
    assert shows(frames := read(data), services[1])
    assert notes(frames) == {"of its services 1, 2, service 1 is read: `program` chooses another"}
    for frames in (read(data, program=2), read(data, "?program=2", program=1), read(data, "?pid=0x201")):
        assert shows(frames, services[2]) and notes(frames) == set()
    with pytest.raises(InputError, match="no service 9: choose from 1, 2"):
        read(data, program=9)


def test_a_service_is_found_in_a_file_that_starts_with_other_bytes(tmp_path, services):
    (tmp_path / "mux.ts").write_bytes(bytes(5000) + multiplexed(services))
    assert shows(source_frames(tmp_path / "mux.ts", options=InputOptions(program=2)), services[2])


def test_a_chosen_service_keeps_to_itself_when_two_swap_their_pids(read):
    mine = service(FRAMES[:20], 2), service(FRAMES[20:40], 2, 0x100, first=20)
    others = service(FRAMES[40:], 1), service(FRAMES[40:], 1, 0x200, first=20)
    data = b"".join(multiplexed({1: other, 2: own}) for other, own in zip(others, mine, strict=True))
    assert shows(read(data, program=2), *mine)


def test_a_service_that_leaves_is_not_replaced_by_another(tmp_path, services):
    (tmp_path / "mux.ts").write_bytes(multiplexed(services) + multiplexed({3: service(FRAMES[:20], 3, 0x100)}))
    frames = source_frames(f"{tmp_path}/mux.ts?program=1")
    assert shows(frames, services[1]) and "service 1 leaves the multiplex" in frames[-1].notes


def test_services_that_are_listed_but_absent_or_scrambled_are_passed_over(read, services):
    scrambled = b"".join(p[:3] + bytes([p[3] | 0x80 * (pid_of(p) == 0x100)]) + p[4:] for p in packets(services[1]))
    data = multiplexed({1: scrambled, 2: services[2]}, listed=[5, 1, 2])
    assert shows(read(data), services[2])
    for program, cause in ((1, "service 1 is scrambled"), (5, "service 5 has no video: choose from 1, 2")):
        with pytest.raises(InputError, match=cause):
            read(data, program=program)


def test_a_channel_s_program_suits_a_single_service_but_an_input_s_own_must_be_there(read, services):
    assert notes(read(services[1], program=2)) == {"it has no service 2: its only one, service 1, is read"}
    with pytest.raises(InputError, match="no service 2: choose from 1"):
        read(services[1], "?program=2")


def test_a_stream_with_no_tables_is_still_read(read):
    whole = muxed(FRAMES[:30], coding="mpeg2video")
    assert shows(read(b"".join(packet for packet in packets(whole) if pid_of(packet) == 0x100)), whole)


def test_corrupt_tables_and_headers_give_pictures_or_a_refusal(tmp_path, services):
    generator, read = random.Random(0), 0
    for _ in range(25):
        data = bytearray(multiplexed(services))
        for _ in range(40):
            data[188 * generator.randrange(len(data) // 188) + generator.randrange(24)] = generator.randrange(256)
        (tmp_path / "corrupt.ts").write_bytes(data[: -generator.randrange(1, 400)])
        with suppress(InputError):
            read += bool(source_frames(f"{tmp_path}/corrupt.ts?program=2"))
    assert read > 20


def test_probe_lists_the_services(tmp_path, services):
    (tmp_path / "mux.ts").write_bytes(multiplexed(services, listed=[1, 2, 5]))
    found = call_json("probe", tmp_path / "mux.ts", "--program", 2)
    assert found["codec"] == "mpeg2video"
    assert found["services"] == [
        {"program": 1, "name": "Service01", "video_pid": 0x100, "codec": "h264"},
        {"program": 2, "name": "Service01", "video_pid": 0x201, "codec": "mpeg2video"},
        {"program": 5, "name": None, "video_pid": None, "codec": None},
    ]


def test_a_service_s_name_is_in_the_alphabet_that_it_states():
    names = [b"\x15" + "Первый".encode(), b"\x01" + "Первый".encode("iso8859_5"), b"\x86One\x87\x1b"]
    assert list(map(_text, names)) == ["Первый", "Первый", "One"]


def test_two_multiplexes_are_compared_by_a_service_of_each(tmp_path, services):
    (tmp_path / "a.ts").write_bytes(multiplexed(services))
    (tmp_path / "b.ts").write_bytes(multiplexed({2: services[2], 4: service(FRAMES[:30], 4)}))
    summary = compare(tmp_path / "a.ts", f"{tmp_path}/b.ts?program=4", settings={"program": 1})
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"], summary.notes) == (30, 0, [])
    with Source(str(tmp_path / "a.ts")) as source:
        assert source.expected_frames == pytest.approx(30, abs=1)
