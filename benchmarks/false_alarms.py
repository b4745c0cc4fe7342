"""Alarms and incidents, with default settings, on faultless encodes of every natural clip played as live feeds."""

import tempfile
from pathlib import Path

from support.on_air import faultless
from support.shared import natural_clips
from support.video import footage

CODINGS = {
    "H.264, CRF 23": {"crf": 23, "preset": "veryfast"},
    "H.264, CRF 30": {"crf": 30, "preset": "veryfast"},
    "MPEG-2, quantiser 6": {"codec": "mpeg2video", "qmin": 6, "qmax": 6, "g": 12, "bf": 2},
}


def main():
    print("| Coding | Clips | Frames | Worst window, dB | Alarms | Incidents |\n|---|---|---|---|---|---|")
    runs = {name: [] for name in CODINGS}
    with tempfile.TemporaryDirectory() as folder:
        for clip in natural_clips():
            frames = footage.__wrapped__(clip.name, 1500, (640, 360))
            for name, coding in CODINGS.items():
                joined = faultless(frames, Path(folder) / "coded.mkv", **coding)
                worst = min(row.score.value for row in joined.scores)
                runs[name].append((len(frames), worst, len(joined.raised), len(joined.events)))
    for name, found in runs.items():
        frames, worst, alarms, events = zip(*found, strict=True)
        print(f"| {name} | {len(found)} | {sum(frames)} | {min(worst):.1f} | {sum(alarms)} | {sum(events)} |")


if __name__ == "__main__":
    main()
