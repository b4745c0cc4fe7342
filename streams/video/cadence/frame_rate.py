"""Settles a sequence's frame rate from its first pictures, and whether pulldown flags count at that rate."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice

from vqstream.schemas.timecode import Timebase

from ..decoder import DecodedFrame, Decoder
from ..picture.fields import FIELD_RATES_FROM, Scan
from ..timing.rates import borne_out, choose_rate, standard_rate
from .field_pairs import FIELD_CODED
from .pulldown import Pulldown

_MEASURED_S, _MEASURED_FRAMES, _MEASURED_PIXELS = 2, 64, 100_000_000
"""Limits on what is read ahead to measure a rate, where the first timestamps bear out none."""


class FrameRate:
    def __init__(
        self, decoder: Decoder, given: Fraction | None, ahead: deque[DecodedFrame], rest: Iterator[DecodedFrame]
    ) -> None:
        """`given` overrides the stream's headers. Pictures that it takes from the `rest` are added to those `ahead`."""
        stream = decoder.stream
        headers = [stream.guessed_rate, stream.codec_context.framerate, stream.average_rate]
        if FIELD_CODED in ahead[0].notes:
            headers = [rate / 2 if rate and rate > FIELD_RATES_FROM else rate for rate in headers]
        stated = [standard_rate(rate) for rate in ([given] if given else headers) if rate]
        self.coded = headers[1] and standard_rate(headers[1])
        """What the essence itself states."""
        self._film = any(picture.structure.fields > 2 for picture in ahead)
        # A live feed is joined at any field, and nearly all film is sent with the top one first.
        self._scan = Scan.of(top_first=ahead[0].structure.starts_at_top is not False or (decoder.live and self._film))

        times = [picture.time_s for picture in ahead]
        if self.coded and self._film:  # a muxer may have stamped film with its own rate, and left the flags in
            self.rate = (None not in times and borne_out(stated, times)) or self.coded
        else:
            self.rate = borne_out(stated, times) or choose_rate(stated, _read_ahead(ahead, rest))
        measured = f"it states no rate that its timestamps bear out: they come to {Timebase(self.rate)}"
        self.notes = [] if self.rate in stated else [measured]

    def frames(self, pictures: Iterable[DecodedFrame], *, weave: bool) -> Iterable[DecodedFrame]:
        """The frames that the pictures make at this rate. With `weave`, one may have its fields from two of them."""
        if self.rate != self.coded:
            return pictures
        return Pulldown(self.rate, self._scan, begun=self._film, weave=weave).frames(pictures)


def _read_ahead(ahead: deque[DecodedFrame], rest: Iterator[DecodedFrame]) -> list[Fraction | None]:
    """Returns the pictures' times."""
    first = ahead[0]
    most = min(_MEASURED_FRAMES, _MEASURED_PIXELS // (first.frame.width * first.frame.height))
    for picture in islice(rest, max(0, most - len(ahead))):
        ahead.append(picture)
        if picture.time_s is None or first.time_s is None or picture.time_s - first.time_s > _MEASURED_S:
            break
    return [picture.time_s for picture in ahead]
