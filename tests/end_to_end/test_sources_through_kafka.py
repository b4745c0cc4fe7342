"""A multiplex over SRT against live HLS, through taps, Kafka and a worker."""

import shutil
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from support.cli import TIMEOUT_S, wait_until
from support.hls import packaged, playlist, serving
from support.kafka import free_port
from support.tables import read_table
from support.transport import lumas, multiplexed, service
from support.video import footage, luma, read_clip
from vqstream.schemas.wire import decode
from vqstream.streams import tap

DATE = datetime(2026, 3, 1, 18, tzinfo=UTC)
STUFFING = b"\x47\x1f\xff\x10".ljust(188, b"\xff") * 7


@contextmanager
def process(*command, **options):
    with subprocess.Popen(command, **options) as running:
        try:
            yield running
        finally:
            running.kill()


def tap_over_srt(chain, data, frames, log):
    """As the manual says. It returns once that many frames have been published."""
    if not (srt := shutil.which("srt-live-transmit")):
        pytest.skip("srt-live-transmit is not installed")
    # Nothing is given up for being late, so a busy machine loses no packet.
    limit_ms = 1000 * TIMEOUT_S
    address = f"srt://127.0.0.1:{free_port()}?tlpktdrop=no&peeridletimeo={limit_ms}&conntimeo={limit_ms}"
    listener, node = f"{address}&mode=listener&adapter=127.0.0.1", ("--channel", "news", "--node", "uplink")

    def published():
        return sum(len(decode(entry.value).labels) for entry in chain.entries(chain.topics.features))

    with (
        log.open("wb") as messages,
        process(srt, listener, "file://con", stdout=subprocess.PIPE) as receiver,
        process(srt, "file://con", address, stdin=subprocess.PIPE, stderr=messages, bufsize=0) as sender,
    ):
        uplink = chain.spawn("tap", "-", *node, "--program", 2, "--start", DATE.isoformat(), stdin=receiver.stdout)
        wait_until(lambda: "waiting for pictures" in uplink.log.read_text() or uplink.poll() is not None)
        wait_until(lambda: sender.stdin.write(STUFFING) and "connected" in log.read_text().replace("disconnected", ""))
        sender.stdin.write(data)
        wait_until(lambda: sender.stdin.write(STUFFING) and (published() >= frames or uplink.poll() is not None))
    assert uplink.wait(TIMEOUT_S) == 0, uplink.log.read_text()


def test_a_service_over_srt_against_live_hls(chain, tmp_path, monkeypatch):
    """The service's video moves to another PID and gains sound. The web feed loses a segment."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    chain.configure(channels={"news": {"nodes": ["uplink", "web"], "calibrate": "off", "rendition": "180p"}})
    frames, other = footage(count=100), footage(count=60, size=(96, 64))
    parts = service(frames[:40], 2), service(frames[40:], 2, 0x300, first=40, sound="last", tables_version=1)
    mux = b"".join(multiplexed({1: service(other, 1, first=60 * n), 2: part}) for n, part in enumerate(parts))
    tap_over_srt(chain, mux, 85, tmp_path / "sender.log")

    coded = read_clip(packaged(tmp_path / "site", frames[:80], hls_segment_type="fmp4"))
    head = '#EXT-X-MAP:URI="index.mp4"', f"#EXT-X-PROGRAM-DATE-TIME:{(DATE + timedelta(seconds=3)).isoformat()}"
    names = [f"index{number}.m4s" for number in range(8)]
    variant = "#EXT-X-STREAM-INF:BANDWIDTH={},RESOLUTION={}\n{}.m3u8\n".format
    with serving(tmp_path / "site") as server:
        server.answers = {
            "master.m3u8": [f"#EXTM3U\n{variant(900, '640x360', 'absent')}{variant(300, '320x180', 'live')}"],
            "live.m3u8": [playlist(*head, *names[:3], ended=False), playlist(*head, *names)],
            "index5.m4s": [404],
        }
        assert tap(f"{server.url}/master.m3u8", chain.config, channel="news", node="web").frames == 70
    chain.work()

    rows = read_table(chain.results, "frames", "reference_frame < 80")
    assert [row["status"] for row in rows] == ["matched"] * 50 + ["missing"] * 10 + ["matched"] * 20
    sent, kept = lumas(*parts), [*range(50), *range(60, 80)]
    truth = np.mean([np.mean((sent[n].astype(float) - luma(coded[n])) ** 2) for n in kept])
    assert np.mean([rows[n]["j240_mse"] for n in kept]) == pytest.approx(truth, rel=0.1)
    notes = {note for row in rows for note in row["notes"]}
    assert "uplink: the video of service 2 moves to PID 768, and is followed" in notes
    assert "web: segment index5.m4s, of 0.4 s, is missing: HTTP status 404" in notes
    assert not any("damaged" in note for note in notes)
    web = [decode(entry.value) for entry in chain.entries(chain.topics.features)]
    times_us = [time_us for batch in web if getattr(batch, "node", "") == "web" for time_us in batch.times_us]
    assert times_us == [1_000_000 * (int(DATE.timestamp()) + 3) + 40_000 * n for n in kept]
