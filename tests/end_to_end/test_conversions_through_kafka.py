"""Links that cut, letterbox or convert their pictures, through taps, Apache Kafka and a worker."""

from datetime import datetime
from math import log10

import pytest

from support.broadcast import filtered
from support.conversions import SDR, in_matrix, in_pq, tinted
from support.kafka import START
from support.tables import read_table
from support.video import LOSSLESS, footage, write_clip
from vqstream import streams
from vqstream.streams.tapping import upstream

NODES = ["playout", "encoder", "transmitter"]
COUNT = 25


def test_each_link_is_scored_on_its_common_area_in_one_matrix_or_says_why_not(chain, tmp_path, monkeypatch):
    def clip(name, frames, **tags):
        return write_clip(tmp_path / f"{name}.mp4", frames, **LOSSLESS, **tags)

    def tap(channel, node, file, **options):
        streams.tap(file, chain.config, channel=channel, node=node, start=datetime.fromisoformat(START), **options)

    rgb = tinted(frames := footage(count=COUNT))
    source = clip("source", in_matrix(rgb, "bt709"), colorspace="bt709")
    centre = filtered(in_matrix(rgb, "smpte170m"), "crop=240:180:40:0")
    cut = clip("cut", centre, colorspace="smpte170m")
    boxed = clip("boxed", filtered(centre, "pad=240:240:0:30"), colorspace="smpte170m")
    pair = {"nodes": NODES[:2]}
    chain.configure(channels={"news": {"nodes": NODES}, "frames": pair, "hdr": pair, "early": pair})
    for node, file in zip(NODES, (source, cut, boxed), strict=True):
        tap("news", node, file)
    tap("hdr", "playout", clip("pq", in_pq(frames), color_trc="smpte2084"))
    tap("hdr", "encoder", clip("sdr", frames, **SDR))
    tap("frames", "playout", source)
    tap("frames", "encoder", cut, frames=True)
    monkeypatch.setattr(upstream, "_CALIBRATION_WAIT_S", 0.1)
    tap("early", "encoder", clip("padded", filtered(frames, "pad=320:184")))
    tap("early", "playout", clip("plain", frames))
    chain.work()

    scores = {(row["channel"], row["from_node"], row["to_node"]): row for row in read_table(chain.results, "scores")}
    assert scores.pop(("news", *NODES[1:]))["value"] == 100
    assert sorted(scores) == [("frames", *NODES[:2]), ("news", *NODES[:2]), ("news", *NODES[::2])]
    for row in scores.values():  # all that is left is rounding to 8 bits, three times
        assert (row["frames"], row["value"]) == (COUNT, pytest.approx(10 * log10(255**2 / (3 / 12)), abs=1.5))
        assert "240x180 at column 40 and row 0" in " ".join(row["notes"]) and "BT.601 matrix" in " ".join(row["notes"])
    events = {row["channel"]: row["details"] for row in read_table(chain.results, "events")}
    assert events.keys() == {"hdr", "early"}
    assert "playout is PQ and encoder is SDR" in events["hdr"] and "finds their common area" in events["early"]
    assert len(read_table(chain.results, "frames", "channel = 'hdr' AND status = 'matched'")) == COUNT
