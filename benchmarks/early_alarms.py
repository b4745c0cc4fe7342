"""How a live link's alarms agree with its rows: faults are planted in the ten clips before they are coded.

The argument is a seed. Seed 1 was used in tuning.
"""

import random
import sys
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from support.markdown import heading, row
from support.on_air import spoilt
from support.records import START_US, Alarmed, batches
from support.shared import natural_clips
from support.video import footage, luma, read_clip, write_clip
from vqstream.schemas.features import Ending

SIZE, FRAME_US, DELAY_S = (320, 180), 40_000, 2
ON_TIME = 12 + 5
"""Frames: the minimum duration, and one record."""
ALARMS = {
    "none": [],
    "freeze": ["freeze"],
    "black": ["black"],
    "low_quality": ["low_quality"],
    "pause": ["freeze", "slip"],
    "cut": ["missing", "slip"],
    "two frames lost": ["slip"],
    "other programme": ["no_lock"],
}
"""Those that each planted fault calls for."""


def planted(frames, fault, start, length, other):
    before, end = frames[:start], start + length
    edits = {
        "none": frames,
        "pause": before + before[-1:] * length + frames[start:],
        "cut": before + frames[end:],
        "two frames lost": before + frames[start + 2 :],
        "other programme": before + other[:length] + frames[end:],
    }
    return edits.get(fault) or spoilt(frames, fault, start, length)


def as_its_row(cleared, rows):
    """`low_quality` rows are whole windows, so they need only overlap."""
    kind = "extra" if cleared.kind == "no_lock" else cleared.kind
    spans = [(each.time_us, each.end_time_us) for each in rows if each.kind == kind]
    if kind == "low_quality":
        return any(start <= cleared.end_time_us and cleared.time_us <= end for start, end in spans)
    return (cleared.time_us, cleared.end_time_us) in spans


def main(seed=2):
    rng, clips, tally = random.Random(int(seed)), natural_clips(), defaultdict(Counter)
    live = {"live": True, "ending": Ending.STOPPED}
    with TemporaryDirectory() as folder:
        for at, clip in enumerate(clips):
            frames, other = list(footage(clip.name, 260, SIZE)), list(footage(clips[at - 3].name, 40, SIZE))
            frames = frames if len(frames) >= 150 else (frames + frames[-2::-1])[:220]
            reference = batches("a", list(map(luma, frames)), **live)
            for fault, wanted in ALARMS.items():
                start = rng.randrange(80, len(frames) - 65)
                shown = planted(frames, fault, start, rng.randrange(15, 35), other)
                coded = write_clip(Path(folder, "b.mkv"), shown, crf=rng.choice([20, 26, 30]), preset="veryfast")
                processed = batches("b", list(map(luma, read_clip(coded))), delay_s=DELAY_S, **live)
                joined = Alarmed().play(*reference, *processed)
                due_us = START_US + 1e6 * DELAY_S + (start + ON_TIME) * FRAME_US
                right = sorted(kind for _, kind in joined.raised) == wanted
                tally[fault].update(
                    right=right,
                    on_time=right and all(alarm.decided_us <= due_us for alarm in joined.alarms[:1]),
                    same=all(as_its_row(alarm, joined.events) for alarm in joined.alarms if not alarm.raised),
                )
    heading("Planted", "Clips", "Just the right alarms", "And on time", "Each begins and ends as its row does")
    for fault, counts in tally.items():
        row(fault, len(clips), counts["right"], counts["on_time"], counts["same"])


if __name__ == "__main__":
    main(*sys.argv[1:])
