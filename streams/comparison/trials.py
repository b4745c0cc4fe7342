"""Clips encoded at several bit rates and scored, for `fit`."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from vqstream.operators.control.classes import Trial
from vqstream.operators.models import model_named
from vqstream.schemas.errors import InputError
from vqstream.schemas.section import unknown

from ..video.probe import describe
from .compare import Progress, compare

_BITS_PER_PIXEL = {"mpeg2": (0.1, 0.2, 0.4, 0.8), "h264": (0.025, 0.05, 0.1, 0.2)}
"""Our choices: about 1 to 8 Mbit/s for MPEG-2 at SD, and 1.3 to 10 Mbit/s for H.264 at 1080i."""


def try_clips(
    clips: Sequence[Path], codec: str, bit_rates: Sequence[float], model: str, progress: Progress
) -> tuple[dict[str, list[Trial]], list[str]]:
    """Each clip is a class. A trial has the bit rate that the encoder gave, not the one that was asked of it."""
    from ..transcoding import encode_at

    if codec not in _BITS_PER_PIXEL:
        raise unknown("codec", codec, _BITS_PER_PIXEL)
    if not model_named(model).higher_is_better:
        raise InputError(f"a class's quality must rise with its bit rate, and the scores of {model} do not")
    if len(set(bit_rates)) == 1:
        raise InputError("a curve needs at least two bit rates: repeat --bitrate")
    names = [clip.stem for clip in clips]
    if len({name.casefold() for name in names}) < len(names):
        names = list(map(str, clips))
    plan: list[tuple[str, Path, float]] = []
    for name, clip in zip(names, clips, strict=True):  # so that a clip that cannot be read fails before the long work
        usual = _usual_rates(clip, codec)
        plan += product([name], [clip], sorted(set(bit_rates or usual)))
    classes: dict[str, list[Trial]] = {}
    notes: dict[str, None] = {}
    with TemporaryDirectory(prefix="vqstream-") as folder:
        for done, (name, clip, bit_rate) in enumerate(plan):
            progress(done, len(plan))
            coded = Path(folder, "trial.mkv")
            achieved = encode_at(clip, coded, codec, bit_rate)
            summary = compare(clip, coded, models=[model], settings={"align": "off", "calibrate": "off"})
            coded.unlink()
            if (quality := summary.scores[model].value) is None:
                raise InputError(f"{clip}: {model} gave no score: {'; '.join(summary.notes)}")
            classes.setdefault(name, []).append(Trial(achieved / 1e6, quality))
            notes |= dict.fromkeys(f"{clip}: {note}" for note in summary.notes)
    return classes, list(notes)


def _usual_rates(clip: Path, codec: str) -> list[float]:
    found = describe(str(clip))
    return [bits * found.width * found.height * float(Fraction(found.rate)) for bits in _BITS_PER_PIXEL[codec]]
