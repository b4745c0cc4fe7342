"""Feeds from a real sender on loopback, and pipes."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager

import av
import numpy as np
import pytest

from support.broadcast import as_frame, source_frames
from support.cli import TIMEOUT_S, wait_until
from support.tables import read_table
from support.transport import lumas, multiplexed, service
from support.video import footage, luma, read_clip, write_clip
from vqstream.schemas.wire import decode
from vqstream.streams.video import backlog
from vqstream.streams.video.input import network
from vqstream.streams.video.source import Source

DATAGRAM = 7 * 188
MPEG2 = {"codec": "mpeg2video", "qmin": 4, "qmax": 4, "g": 10, "bf": 2, "sc_threshold": 10**9}


def udp_socket():
    endpoint = socket.socket(type=socket.SOCK_DGRAM)
    endpoint.bind(("127.0.0.1", 0))
    return endpoint


def free_port():
    with udp_socket() as probe:
        return probe.getsockname()[1]


def datagrams(path):
    data = path.read_bytes()
    return [data[at : at + DATAGRAM] for at in range(0, len(data), DATAGRAM)]


def send(items, port, gap_s=0.001):
    with udp_socket() as sender:
        for item in items:
            sender.sendto(item, ("127.0.0.1", port))
            time.sleep(gap_s)


def stream_with_ffmpeg(path, scheme, port, gap_s=0.005):
    """Through FFmpeg's own muxers and network code."""
    with udp_socket() as control, av.open(str(path)) as source:
        url = f"{scheme}://127.0.0.1:{port}?localaddr=127.0.0.1"
        url += f"&rtcpport={control.getsockname()[1]}" if scheme == "rtp" else f"&pkt_size={DATAGRAM}"
        with av.open(url, "w", format="rtp_mpegts" if scheme == "rtp" else "mpegts") as output:
            stream = output.add_stream_from_template(source.streams.video[0])
            for packet in source.demux(video=0):
                if packet.size:
                    packet.stream = stream
                    output.mux(packet)
                    time.sleep(gap_s)


@contextmanager
def receiving(name):
    """Yields the list that a thread fills with a source's frames, and with None when it is idle."""
    received, stop = [], threading.Event()
    with Source(name) as source:
        thread = threading.Thread(target=lambda: [received.append(each) for each in source.frames(None, stop)])
        thread.start()
        try:
            yield received
        finally:
            stop.set()
            thread.join()


def up_to(received, timecode):
    """The frames, once the one with a timecode has come."""
    wait_until(lambda: timecode in (each.raster.timebase.format(each.picture.label) for each in received[:] if each))
    return [each for each in received if each]


@pytest.fixture
def programme(tmp_path):
    return write_clip(tmp_path / "programme.ts", footage(count=100), gop_timecode="00:00:00:00", **MPEG2)


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_a_feed_gives_the_pictures_that_were_sent(programme, scheme):
    port = free_port()
    with receiving(f"{scheme}://127.0.0.1:{port}") as received:
        stream_with_ffmpeg(programme, scheme, port)
        shown = up_to(received, "00:00:03:15")[:90]  # FFmpeg's RTP muxer keeps its last bytes
    assert [each.picture.label for each in shown] == list(range(90))
    assert np.array_equal([each.picture.luma for each in shown], [luma(f) for f in read_clip(programme)[:90]])
    assert {each.notes for each in shown} == {()}


@pytest.mark.parametrize(
    "coding",
    [MPEG2, {"g": 10}, {"codec": "libx265", "preset": "ultrafast", "x265-params": "log-level=none:keyint=10"}],
    ids=["mpeg2", "h264", "hevc"],
)
def test_joining_in_mid_gop_starts_at_a_whole_picture(tmp_path, coding):
    path = write_clip(tmp_path / "clip.ts", footage(count=60), **coding)
    truth, items, port = [luma(frame) for frame in read_clip(path)], datagrams(path), free_port()
    with receiving(f"udp://127.0.0.1:{port}") as received:
        send(items[len(items) // 4 :], port)
        wait_until(lambda: any(each and np.array_equal(each.picture.luma, truth[-1]) for each in received[:]))
    shown = [each for each in received if each]
    assert 25 < len(shown) < 60
    assert np.array_equal([each.picture.luma for each in shown], truth[-len(shown) :])
    assert {(each.notes, each.raster.timebase.rate) for each in shown} == {((), 25)}


def test_lost_packets_leave_the_other_pictures_their_labels(programme):
    items, port, truth = datagrams(programme), free_port(), read_clip(programme)
    third = len(items) // 3
    del items[2 * third], items[third : third + len(items) // 10]
    with receiving(f"udp://127.0.0.1:{port}") as received:
        send(items, port)
        shown = up_to(received, "00:00:03:24")
    assert len(shown) < 100 and not any(each.dropped for each in shown)
    assert sum(np.array_equal(each.picture.luma, luma(truth[each.picture.label])) for each in shown) >= 60
    assert any("damaged" in note for each in shown for note in each.notes)


def test_a_pid_chooses_from_a_multiplex(tmp_path):
    with av.open(str(tmp_path / "mux.ts"), "w") as container:
        streams = [container.add_stream("mpeg2video", rate=25, width=width, height=96) for width in (128, 160)]
        for frame in footage(count=30):
            for stream in streams:
                container.mux(stream.encode(as_frame(frame)))
    port = free_port()
    with receiving(f"udp://127.0.0.1:{port}?pid=0x101") as received:
        send(datagrams(tmp_path / "mux.ts"), port)
        first = up_to(received, "00:00:00:20")[0]
    assert (first.raster.width, first.notes) == (160, ("of its 2 video streams, the one with ID 257 is read",))


def test_a_program_is_followed_to_another_pid_and_another_coding():
    frames, port = footage(count=60, size=(96, 64)), free_port()
    parts = [service(frames[:20], 2), service(frames[20:40], 2, 0x300, first=20, sound="last")]
    parts.append(service(frames[40:], 2, first=40, coding="mpeg2video"))
    data = b"".join(multiplexed({1: service(frames[:5], 1), 2: part}) for part in parts)
    with receiving(f"udp://127.0.0.1:{port}?program=2") as received:
        send([data[at : at + DATAGRAM] for at in range(0, len(data), DATAGRAM)], port)
        wait_until(lambda: sum(map(bool, received[:])) == 60)
    assert np.array_equal([each.picture.luma for each in received if each], lumas(*parts))


@pytest.mark.parametrize("rate", [25, 50])
@pytest.mark.parametrize("coding", [MPEG2, {"g": 10}], ids=["mpeg2", "h264"])
def test_a_change_of_resolution_keeps_the_size_and_follows_the_rate(tmp_path, coding, rate):
    large = write_clip(tmp_path / "large.ts", footage(count=60), **coding)
    small = write_clip(tmp_path / "small.ts", footage(count=20, size=(160, 90)), rate=rate, **coding)
    port = free_port()
    with receiving(f"udp://127.0.0.1:{port}") as received:
        send(datagrams(large) + datagrams(small), port)
        wait_until(lambda: sum("scaled from 160x90" in str(each.notes) for each in received[:] if each) == 20)
    shown = [each for each in received if each]
    assert {each.picture.luma.shape for each in shown} == {(180, 320)}
    assert {each.raster.timebase.rate for each in shown[-20:]} == {rate}
    assert set(np.diff([each.picture.label for each in shown[-20:]])) == {1}


def test_bytes_that_the_tap_could_not_hold_are_its_own_drop(programme, monkeypatch):
    items, port = datagrams(programme), free_port()
    half, limit = len(items) // 2, network.MAX_BACKLOG_BYTES
    monkeypatch.setattr(network, "SILENCE_S", 3)
    with receiving(f"udp://127.0.0.1:{port}") as received:
        send(items[:half], port)
        up_to(received, "00:00:01:00")
        monkeypatch.setattr(network, "MAX_BACKLOG_BYTES", -1)
        send(items[half : half + 20], port, gap_s=0.02)
        monkeypatch.setattr(network, "MAX_BACKLOG_BYTES", limit)
        send(items[half + 20 :], port)
        shown = up_to(received, "00:00:03:24")
    assert 0 < sum(each.dropped for each in shown) == 100 - len(shown)


def test_pictures_that_the_tap_had_no_time_for_are_its_own_drop(programme, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_SECONDS", 0.4)
    waiting = backlog.Backlog(None)
    waiting.fill(source_frames(programme))
    shown = list(waiting.drain(threading.Event()))
    assert len(shown) <= 10
    assert [each.dropped for each in shown] == [100 - len(shown)] + [0] * (len(shown) - 1)
    assert [each.picture.label for each in shown] == list(range(100 - len(shown), 100))


@pytest.mark.parametrize("max_bytes", [backlog.MAX_BYTES, 10_000], ids=["small pictures", "large pictures"])
def test_a_file_copied_through_a_pipe_waits_for_a_slow_tap(tmp_path, monkeypatch, max_bytes):
    monkeypatch.setattr(backlog, "MAX_BYTES", max_bytes)
    path = write_clip(tmp_path / "long.ts", footage(count=100, size=(64, 36)) * 8, preset="ultrafast")
    os.mkfifo(tmp_path / "pipe")
    with Source(str(tmp_path / "pipe")) as source:
        threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[path.read_bytes()]).start()
        feed = source.frames(None, threading.Event())
        first = next(filter(None, feed))
        time.sleep(1)
        assert [each.picture.label for each in (first, *filter(None, feed))] == list(range(800))


def tap(chain, source, node, **options):
    process = chain.spawn("tap", source, "--channel", "news", "--node", node, **options)
    wait_until(lambda: "waiting for pictures" in process.log.read_text() or process.poll() is not None)
    return process


def test_a_feed_that_stops_and_returns_through_kafka(chain, tmp_path):
    """Playout comes through a pipe. The encoder's feed loses two seconds, and comes back in another size."""
    frames, port = footage("dog_720p2997.mp4", 153), free_port()
    whole = write_clip(tmp_path / "whole.ts", frames, gop_timecode="10:00:00:00", **MPEG2)
    before = write_clip(tmp_path / "before.ts", frames[:53], gop_timecode="10:00:00:00", **MPEG2)
    larger = footage("dog_720p2997.mp4", 53, (480, 270), start=100)
    after = write_clip(tmp_path / "after.ts", larger, gop_timecode="10:00:04:00", **MPEG2)
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "align": "timecode", "calibrate": "off"}})

    def published(node):
        batches = [decode(entry.value) for entry in chain.entries(chain.topics.features)]
        return [time_us for batch in batches if batch.node == node for time_us in batch.times_us]

    playout = tap(chain, "-", "playout", stdin=subprocess.PIPE)
    encoder = tap(chain, f"udp://127.0.0.1:{port}", "encoder")
    playout.stdin.write(whole.read_bytes())
    playout.stdin.flush()
    stream_with_ffmpeg(before, "udp", port, gap_s=0.04)
    wait_until(lambda: len(published("encoder")) == 53)  # ten records, and three frames that only idling sends
    returned_us = time.time_ns() // 1000
    stream_with_ffmpeg(after, "udp", port, gap_s=0.04)
    wait_until(lambda: len(published("encoder")) == 106)
    assert published("encoder")[53] >= returned_us
    for process in (playout, encoder):  # both are blocked in a read
        process.send_signal(signal.SIGTERM)
        assert process.wait(TIMEOUT_S) == 0
    playout.stdin.close()
    chain.work()

    rows = read_table(chain.results, "frames", "timecode < '10:00:05:20'")
    assert Counter(row["status"] for row in rows) == {"matched": 98, "missing": 47}
    assert max(row["j240_mse"] for row in rows if row["timecode"] < "10:00:02:00") == 0
    assert "encoder: scaled from 480x270 to 320x180" in str(rows[-1]["notes"])


def test_a_tap_that_never_saw_a_picture_stops_cleanly(chain):
    process = tap(chain, f"rtp://127.0.0.1:{free_port()}", "encoder")
    process.terminate()
    assert process.wait(TIMEOUT_S) == 0
    assert "published 0 frames" in process.log.read_text()
