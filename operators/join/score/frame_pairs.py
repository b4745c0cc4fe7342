"""Builds a model's input: both ends' payloads, and its measures of each matched pair."""

from collections.abc import Sequence
from itertools import groupby

from vqstream.schemas.features import NO_MARK, ModelSpec
from vqstream.schemas.results import Link, Status

from ...models.catalogue import method_for
from ...models.descriptor import AnsweringMethod, FramePair, Measures
from .decision import Decision


def frame_pairs(link: Link, spec: ModelSpec, decisions: Sequence[Decision]) -> list[FramePair]:
    method = method_for(spec)
    if isinstance(method, AnsweringMethod):
        shown = [_answer(link, spec, method, decision) for decision in decisions]
    else:
        shown = [decision.processed and decision.processed.payload(spec) for decision in decisions]
    sent = [decision.reference and decision.reference.payload(spec) for decision in decisions]
    statuses = [decision.slot.status for decision in decisions]
    measures: list[Measures | None] = [None] * len(decisions)
    matched = [at for at, status in enumerate(statuses) if status is Status.MATCHED and shown[at] is not None]
    for area, group in groupby(matched, lambda at: decisions[at].area):
        run = list(group)
        references, processed = [sent[at] or b"" for at in run], [shown[at] or b"" for at in run]
        for at, found in zip(run, method.measure(references, processed, area), strict=True):
            measures[at] = found
    return list(map(FramePair, statuses, sent, shown, measures))


def unanswered(link: Link, spec: ModelSpec, pair: FramePair) -> tuple[str, ...]:
    """The note for a matched frame that a model could not score."""
    if pair.processed is not None or pair.status is not Status.MATCHED:
        return ()
    return (
        f"{spec.model} leaves out frames that {link.to_node} did not answer: the features of {link.from_node} "
        "reached its tap late or not at all, or found its buffer of pictures full",
    )


def _answer(link: Link, spec: ModelSpec, method: AnsweringMethod, decision: Decision) -> bytes | None:
    """None unless the tap paired the frame as the join has."""
    reference, processed = decision.reference, decision.processed
    if processed is None or not processed.seen:
        return None
    due = reference.batch.mark(reference.at, spec) if reference and reference.seen else NO_MARK
    for upstream, answered, payloads, marks in processed.batch.answers:
        if (upstream, answered) == (link.from_node, spec) and marks[processed.at] == due:
            payload = payloads[processed.at]
            return payload if payload is not None and method.accepts_answer(payload) else None
    return None
