"""Recognises late frames, whose partners have already expired."""

from dataclasses import dataclass

from ..buffer.timeline import Frame


@dataclass(slots=True)
class Expired:
    """A stretch of one side's frames that was decided without the other side."""

    on_reference: bool
    first_label: int
    labelled: bool
    """Whether its labels identify pictures. A live tap that counts from zero only knows the time."""
    nominal_rate: int
    last_label: int = 0
    last_time_us: int = 0

    @classmethod
    def starting_at(cls, frame: Frame, *, on_reference: bool) -> "Expired":
        return cls(on_reference, frame.label, _labelled(frame), frame.timebase.nominal)

    def extend(self, frame: Frame) -> None:
        self.last_label, self.last_time_us = frame.label, frame.time_us

    def covers(self, partner: Frame, offset_frames: int, delay_us: int) -> bool:
        """Whether `partner`, from the other side, belongs with this stretch, by the link's last offset and delay."""
        sign = 1 if self.on_reference else -1
        timebase = partner.timebase
        if self.labelled and _labelled(partner) and timebase.nominal == self.nominal_rate:
            since_first = (partner.label - sign * offset_frames - self.first_label) % timebase.day
            return since_first <= (self.last_label - self.first_label) % timebase.day
        return partner.time_us - sign * delay_us <= self.last_time_us


@dataclass(slots=True)
class Leftover:
    """The times of the rest of a recording, which was decided when the other side's ran out."""

    on_reference: bool
    first_us: int
    last_us: int

    def covers(self, frame: Frame, *, on_reference: bool) -> bool:
        return on_reference != self.on_reference and self.first_us <= frame.time_us <= self.last_us


def _labelled(frame: Frame) -> bool:
    return frame.batch.timecode_source is not None or not frame.batch.live
