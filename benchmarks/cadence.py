"""False events, true scores and real freezes across pulldown, field rates and variable rates.

The footage is eight stretches of Tears of Steel that no constant was fitted to.
"""

from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support import cadence
from support.broadcast import filtered
from support.cadence import FILM, NTSC, filled, film_fields, interlaced, slowed
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare

COUNT, SIZE = 88, (480, 256)
STARTS = (190, *range(410, 1600, 220), 1600)
CODED = {"codec": "libx264", "preset": "veryfast", "crf": 23, "threads": 1}
FREEZE = range(40, 52)


def hard_telecine(source, shown, folder):
    """Each case returns its two files, and the true PSNR of the pictures that both have."""
    fields = film_fields(COUNT)
    copy = cadence.write_interlaced(folder / "b.ts", interlaced(shown, fields), NTSC, **CODED)
    decoded, woven = read_clip(copy), []
    for at in range(COUNT):
        woven += interlaced(decoded, [fields[parity::2].index(at) for parity in (0, 1)])
    return write_clip(folder / "a.mp4", source, FILM, **LOSSLESS), copy, true_psnr(source, woven)


def soft_pulldown(source, shown, folder):
    copy = cadence.write_soft_pulldown(folder / "b.ts", shown)
    return write_clip(folder / "a.mp4", source, FILM, **LOSSLESS), copy, true_psnr(source, read_clip(copy))


def to_50p(source, shown, folder):
    frames = [interlaced(each, range(COUNT)) for each in (source, shown)]
    ours, theirs = ([f.to_ndarray() for f in filtered(each, "setfield=tff", "bwdif=send_field")] for each in frames)
    copy = write_clip(folder / "b.mp4", theirs, 50, **CODED)
    reference = cadence.write_interlaced(folder / "a.mp4", frames[0], 25, **LOSSLESS)
    return reference, copy, true_psnr(ours[::2], read_clip(copy)[::2])


def variable_rate(source, shown, folder):
    kept = slowed(COUNT)
    pictures = [source[at] for at in kept]
    copy = write_clip(folder / "b.mp4", [shown[at] for at in filled(kept, COUNT)], 30, **CODED)
    reference, decoded = (
        cadence.write_variable(folder / "a.mkv", pictures, np.divide(kept, 30), **LOSSLESS),
        read_clip(copy),
    )
    return reference, copy, true_psnr(pictures, [decoded[at] for at in kept])


def browser(source, shown, folder):
    copy = cadence.write_variable(folder / "b.mkv", shown, cadence.jittered(COUNT), 1000, **CODED)
    return write_clip(folder / "a.mp4", source, 30, **LOSSLESS), copy, true_psnr(source, read_clip(copy))


CASES = {
    "23.976p to hard telecine": hard_telecine,
    "23.976p to soft pulldown": soft_pulldown,
    "25i to 50p": to_50p,
    "A variable rate to 30p": variable_rate,
    "30p to uneven timestamps": browser,
}


def run(case, source, shown):
    with TemporaryDirectory() as folder:
        *files, truth = case(source, shown, Path(folder))
        summary = compare(*files, models=["psnr"], settings={"calibrate": "off"})
    return [event.kind for event in summary.events], abs(summary.scores["psnr"].value - truth)


def main():
    results = defaultdict(list)
    for start in STARTS:
        source = footage("tears_of_steel_332p24.webm", COUNT, SIZE, start)
        frozen = [source[FREEZE.start - 1 if at in FREEZE else at] for at in range(COUNT)]
        for title, case in CASES.items():
            events, error = run(case, source, source)
            results[title].append((bool(events), error, "freeze" in run(case, source, frozen)[0]))
    print("| Link | Clips with a false event | Largest error, dB | Freezes found |\n|---|---|---|---|")
    for title, rows in results.items():
        false, errors, found = zip(*rows, strict=True)
        print(f"| {title} | {sum(false)} of {len(rows)} | {max(errors):.2f} | {sum(found)} of {len(rows)} |")


if __name__ == "__main__":
    main()
