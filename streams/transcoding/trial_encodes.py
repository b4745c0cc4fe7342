"""Encodes clips at several bit rates and scores each encode, for `fit`."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from vqstream.operators.control.content_classes import Trial
from vqstream.operators.models.catalogue import model_named
from vqstream.schemas.errors import InputError

from ..comparison.compare import Progress, compare
from ..video.probe import describe
from .codecs import codec_named
from .run import transcode


def encode_trials(
    clips: Sequence[Path], codec: str, bit_rates: Sequence[float], model: str, progress: Progress
) -> tuple[dict[str, list[Trial]], list[str]]:
    """Each clip is a class. A trial has the bit rate that the encoder gave, not the one that was asked of it."""
    bits_per_pixel = codec_named(codec).trial_bits_per_pixel
    if not model_named(model).higher_is_better:
        raise InputError(f"a class's quality must rise with its bit rate, and the scores of {model} do not")
    if len(set(bit_rates)) == 1:
        raise InputError("a curve needs at least two bit rates: repeat --bitrate")
    names = [clip.stem for clip in clips]
    if len({name.casefold() for name in names}) < len(names):
        names = list(map(str, clips))
    plan: list[tuple[str, Path, float]] = []
    for name, clip in zip(names, clips, strict=True):  # so that a clip that cannot be read fails before the long work
        found = describe(str(clip))
        usual = [bits * found.width * found.height * float(Fraction(found.rate)) for bits in bits_per_pixel]
        plan += product([name], [clip], sorted(set(bit_rates or usual)))
    classes: dict[str, list[Trial]] = {}
    notes: dict[str, None] = {}
    with TemporaryDirectory(prefix="vqstream-") as folder:
        for done, (name, clip, bit_rate) in enumerate(plan):
            progress(done, len(plan))
            coded = Path(folder, "trial.mkv")
            achieved = 1000 * transcode(clip, coded, codec=codec, bit_rate=bit_rate).kbit_per_s
            summary = compare(clip, coded, models=[model], settings={"align": "off", "calibrate": "off"})
            coded.unlink()
            if (quality := summary.scores[model].value) is None:
                raise InputError(f"{clip}: {model} gave no score: {'; '.join(summary.notes)}")
            classes.setdefault(name, []).append(Trial(achieved / 1e6, quality))
            notes |= dict.fromkeys(f"{clip}: {note}" for note in summary.notes)
    return classes, list(notes)
