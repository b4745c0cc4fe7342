"""Random edits of a programme, with the truth about each frame."""

from dataclasses import dataclass

KINDS = ("drop", "repeat", "freeze", "pause", "insert", "replace", "drift")


@dataclass(frozen=True)
class Shown:
    """One processed frame: which picture it shows, and whether that was on screen already."""

    picture: int
    advert: bool = False
    again: bool = False


def random_edit(random, length, edits, kinds=KINDS):
    """A processed timeline for a reference of `length` frames. It may start late, and has up to `edits` faults."""
    shown, at = [], random.choice([0, 0, random.randint(1, 25)])
    for start in sorted(random.sample(range(30, length - 20), edits)):
        if start < at + 5:
            continue
        shown += map(Shown, range(at, start))
        kind, at, count = random.choice(kinds), start, random.choice([1, 2, random.randint(3, 40)])
        if kind in ("repeat", "freeze", "pause"):
            shown += [Shown(at - 1, again=True)] * (1 if kind == "repeat" else count)
        if kind in ("insert", "replace"):
            count = random.randint(25, 60)
            shown += [Shown(picture, advert=True) for picture in range(count)]
        if kind in ("drop", "freeze", "replace"):
            at += count
        if kind == "drift":
            for _ in range(3):
                shown += map(Shown, range(at + 1, min(at + 20, length)))
                at += 20
    return shown + list(map(Shown, range(at, length)))
