"""Checks that a link's two ends extracted their features alike, and notes how they differ."""

import json

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch, ModelSpec

from ...calibration.formats import area_of, obstacle
from ...models.catalogue import MODELS, method_for
from ...settings import ChannelSettings


def shared_spec(model: str, reference: FeatureBatch, processed: FeatureBatch) -> ModelSpec:
    """Raises InputError, with the cure, where the two nodes' features of `model` cannot be compared."""
    _check_formats(model, reference, processed)
    at_reference, at_processed = _spec(model, reference, answering=False), _spec(model, processed, answering=True)
    if at_reference == at_processed:
        return at_reference
    _check_sizes(reference, processed)
    wanted, sent = json.loads(at_reference.parameters), json.loads(at_processed.parameters)
    key = next((key for key in sorted(wanted | sent) if wanted.get(key) != sent.get(key)), "parameters")
    cure = f"set {model}.{key} alike on both"
    if reference.raster.timebase.rate != processed.raster.timebase.rate:
        cure = f"their frame rates differ, so set the channel's max_rate, or {cure}"
    raise InputError(
        f"{_name(processed)} sends {key} {sent.get(key)} but {_name(reference)} sends {wanted.get(key)}: {cure}"
    )


def picture_spec(settings: ChannelSettings, model: str, reference: FeatureBatch, processed: FeatureBatch) -> ModelSpec:
    """A full-reference model runs here, so it takes the join's own settings. Raises InputError where it cannot."""
    _check_formats(model, reference, processed)
    _check_sizes(reference, processed)
    method_for(spec := settings.spec(model, reference.raster))
    return spec


def link_notes(reference: FeatureBatch | None, processed: FeatureBatch | None) -> tuple[str, ...]:
    """What each tap converted or assumed, and what differs between them."""
    notes = [f"{batch.node}: {note}" for batch in (reference, processed) if batch for note in batch.notes]
    if reference and processed and (reason := obstacle(reference, processed)):
        notes.append(reason)
    if reference and processed and reference.raster != processed.raster:
        at_reference, at_processed = reference.raster.timebase, processed.raster.timebase
        if at_reference.rate != at_processed.rate:
            notes.append(
                f"the frame rate changes from {at_reference} at {reference.node} to {at_processed} at "
                f"{processed.node}: only the pictures that both have are scored"
            )
        if at_reference.drop_frame != at_processed.drop_frame:
            dropping, other = (reference, processed) if at_reference.drop_frame else (processed, reference)
            notes.append(f"{dropping.node} has drop-frame timecode and {other.node} has non-drop timecode")
        if reference.raster.interlaced != processed.raster.interlaced:
            woven, other = (reference, processed) if reference.raster.interlaced else (processed, reference)
            notes.append(
                f"{woven.node} is flagged interlaced and {other.node} progressive, and neither is converted: "
                "set the channel's raster"
            )
    return tuple(dict.fromkeys(notes))


def _check_formats(model: str, reference: FeatureBatch, processed: FeatureBatch) -> None:
    if reason := obstacle(reference, processed):
        raise InputError(reason)
    if MODELS[model].needs_whole_picture and (area_of(reference) or area_of(processed)):
        raise InputError(
            f"{model} cannot leave out a part of the picture, and {processed.node} has only a part: "
            "use j240, or crop the reference"
        )


def _check_sizes(reference: FeatureBatch, processed: FeatureBatch) -> None:
    sizes = [f"{batch.raster.width}x{batch.raster.height}" for batch in (reference, processed)]
    if sizes[0] != sizes[1]:
        raise InputError(
            f"{_name(processed)} extracts at {sizes[1]} but {_name(reference)} at {sizes[0]}: set the channel's raster"
        )


def _name(batch: FeatureBatch) -> str:
    return f"{batch.channel}/{batch.node}"


def _spec(model: str, batch: FeatureBatch, *, answering: bool) -> ModelSpec:
    specs = (*batch.features, *(answers.spec for answers in batch.answers if answering))
    spec = next((spec for spec in specs if spec.model == model), None)
    if spec is None:
        raise InputError(f"{_name(batch)} sends no {model} features: restart its tap with this configuration")
    try:
        method_for(spec)
    except InputError as error:
        raise InputError(f"{_name(batch)} sends features that cannot be read: {error}") from None
    return spec
