"""Pulldown, field pictures and variable rates through taps, Apache Kafka and a worker process."""

from collections import Counter

import numpy as np
import pytest

from support import cadence
from support.cadence import FILM, NTSC, filled, film_fields, interlaced, slowed
from support.tables import read_tables
from support.video import LOSSLESS, footage, write_clip
from vqstream.streams import tap


def test_each_picture_is_matched_once_and_only_the_real_freeze_is_an_event(chain, tmp_path):
    frames, kept = footage(count=90, size=(160, 96)), slowed(90)
    film = write_clip(tmp_path / "film.mp4", frames[:72], FILM, **LOSSLESS)
    frozen = [35 if 36 <= at < 48 else at for at in film_fields(72)]
    video = interlaced(frames, range(90))
    pairs = {
        "hard": (film, cadence.write_interlaced(tmp_path / "hard.ts", interlaced(frames, frozen), NTSC, **LOSSLESS)),
        "soft": (film, cadence.write_soft_pulldown(tmp_path / "soft.ts", frames[:72], "h264")),
        "fields": (
            cadence.write_interlaced(tmp_path / "frames.mp4", video, 25, **LOSSLESS),
            cadence.write_field_pictures(tmp_path / "fields.ts", video),
        ),
        "variable": (
            cadence.write_variable(tmp_path / "vfr.mkv", [frames[at] for at in kept], np.divide(kept, 30), **LOSSLESS),
            write_clip(tmp_path / "cfr.mp4", [frames[at] for at in filled(kept, 90)], 30, **LOSSLESS),
        ),
        "browser": (
            write_clip(tmp_path / "camera.mp4", frames, 30, **LOSSLESS),
            cadence.write_variable(tmp_path / "browser.mkv", frames, cadence.jittered(90), 1000, **LOSSLESS),
        ),
    }
    channel = {"nodes": ["playout", "encoder"], "calibrate": "off", "raster": "160x96p"}
    chain.configure(channels=dict.fromkeys(pairs, channel))
    for name, files in pairs.items():
        for node, file in zip(channel["nodes"], files, strict=True):
            tap(file, chain.config, channel=name, node=node)
    chain.work()

    tables = read_tables(chain.results)
    matched = [row for row in tables["frames"] if row["status"] == "matched"]
    counts = Counter(row["channel"] for row in matched)
    assert counts == {"hard": 60, "soft": 72, "fields": 45, "variable": len(kept), "browser": 90}
    assert [(row["channel"], row["kind"], row["frames"]) for row in tables["events"]] == [("hard", "freeze", 12)]
    assert [row["j240_mse"] for row in matched if row["channel"] != "soft"] == pytest.approx([0] * 265, abs=0.01)
