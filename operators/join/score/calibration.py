"""Notes a link's calibration on its rows: what the taps corrected, and what is left."""

from dataclasses import dataclass, field

from vqstream.schemas.features import Shift
from vqstream.schemas.picture import Raster
from vqstream.schemas.results import Link, Status

from ...calibration.estimate import CalibrationEstimate, PictureFeatures, active_region
from ...calibration.formats import area_of, obstacle
from ...calibration.geometry import MIN_SIDE, Candidates
from ...calibration.levels import Levels
from ...calibration.profiles import Profiles
from ...models.descriptor import Region
from ..buffer.timeline import Frame
from .decision import Decision

_STEADY_S = 4


@dataclass(slots=True)
class CalibrationState:
    findings: CalibrationEstimate = field(default_factory=CalibrationEstimate)
    lit: Region | None = None
    """Of the processed end's latest profiles."""
    shifts: tuple[Shift, Shift] = (Shift(), Shift())
    stretch: tuple[int, int] = (0, 0)
    notes: tuple[str, ...] = ()


def follow(state: CalibrationState, link: Link, decision: Decision, *, neighbours: bool) -> tuple[str, ...]:
    """Take in the next decision. Returns the notes for its row."""
    reference, processed = decision.reference, decision.processed
    if processed is None:
        return state.notes
    shifts = (reference.batch.shift, processed.batch.shift) if reference else state.shifts
    stretch = processed.batch.stretch if neighbours else (0, 0)
    changed = (shifts, stretch) != (state.shifts, state.stretch)
    state.shifts, state.stretch = shifts, stretch
    matched = reference and decision.slot.status is Status.MATCHED
    profiled = reference and (reference.at in reference.batch.profiles or processed.at in processed.batch.profiles)
    if reference and matched and profiled and (changed or _is_due(state, reference)):
        _learn(state, reference, processed)
        changed = True
    if changed:
        state.notes = tuple(filter(None, _notes(state, link, processed.batch.raster)))
    return state.notes


def _is_due(state: CalibrationState, reference: Frame) -> bool:
    """A steady link is checked less often, until one picture disagrees."""
    return reference.label // reference.timebase.nominal % _STEADY_S == 0 or not state.findings.steady


def _learn(state: CalibrationState, reference: Frame, processed: Frame) -> None:
    raster, other = reference.batch.raster, processed.batch.raster
    if (raster.width, raster.height) != (other.width, other.height) or min(raster.width, raster.height) < MIN_SIDE:
        return
    if area_of(reference.batch) != area_of(processed.batch) or obstacle(reference.batch, processed.batch):
        return
    at_reference, at_processed = (
        Profiles.read(means, raster) if (means := frame.batch.profiles.get(frame.at)) else None
        for frame in (reference, processed)
    )
    if at_processed:
        state.lit = active_region(at_processed)
    if at_reference and at_processed:
        state.findings.add_geometry(Candidates([at_processed]).locate(at_reference))
    if at_reference and state.findings.in_register(*state.shifts) and not any(state.stretch):
        views = (
            PictureFeatures.of(reference.signature, state.shifts[0], at_reference),
            PictureFeatures(processed.signature, state.shifts[1], state.lit),
        )
        state.findings.add_pair(at_reference, *views, raster)


def _notes(state: CalibrationState, link: Link, raster: Raster) -> tuple[str | None, ...]:
    findings = state.findings
    stretch = state.stretch if any(state.stretch) else findings.stretches
    return (
        _shift_note(state, link, slack=any(stretch)),
        _scale_note(stretch, link, raster) if any(stretch) else None,
        _region_note(findings.valid, link) if findings.valid and findings.blanked else None,
        _levels_note(findings.levels, link) if findings.levels != Levels() else None,
    )


def _shift_note(state: CalibrationState, link: Link, *, slack: bool) -> str | None:
    at_reference, at_processed = state.shifts
    undone = Shift(at_processed.right - at_reference.right, at_processed.down - at_reference.down)
    axes = state.findings.axes
    left = Shift(*(axis.found.shift - done if axis.found else 0 for axis, done in zip(axes, undone, strict=True)))
    if max(map(abs, left)) > slack:
        return (
            f"the features of {link.to_node} are shifted {_in_words(left)} from those of {link.from_node}, so the "
            f"scores are too low: a tap corrects a shift only once it has read the features of the node before it"
        )
    if not any(undone):
        return None
    if not any(at_processed) and not state.findings.located:
        return f"{link.from_node} corrects a shift of {_in_words(at_reference)}, and {link.to_node} corrects none"
    return f"the picture at {link.to_node} is shifted {_in_words(undone)}: corrected, and the lost border is not scored"


def _in_words(shift: Shift) -> str:
    ways = ("left", "right"), ("up", "down")
    return " and ".join(
        f"{abs(pixels)} pixel{'s' * (abs(pixels) > 1)} {way[pixels > 0]}"
        for pixels, way in zip(shift, ways, strict=True)
        if pixels
    )


def _scale_note(stretch: tuple[int, int], link: Link, raster: Raster) -> str:
    across, down = (
        100 + 200 * pixels / side for pixels, side in zip(stretch, (raster.width, raster.height), strict=True)
    )
    return (
        f"the picture at {link.to_node} is scaled to {across:.1f}% of its width and {down:.1f}% of its height: "
        "not corrected, so it counts as damage"
    )


def _region_note(valid: Region, link: Link) -> str:
    return (
        f"the edges are blanked at {link.to_node}: the valid region is columns {valid.left} to {valid.right - 1} "
        f"and rows {valid.top} to {valid.bottom - 1}"
    )


def _levels_note(levels: Levels, link: Link) -> str:
    return (
        f"the luma at {link.to_node} has gain {levels.gain:.3f} and offset {levels.offset:+z.1f}: "
        "corrected only by models whose standard does so"
    )
