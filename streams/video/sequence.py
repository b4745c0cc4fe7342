"""A video sequence: the whole of a file, or a live feed until it stops or changes its picture size."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from av import VideoFrame
from av.format import Flags

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import DAMAGED
from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH, Picture, Raster, Shape, check_size
from vqstream.schemas.timecode import SKIPS, UNEVEN

from .cadence.field_pairs import weave_field_pairs
from .cadence.frame_rate import FrameRate
from .cadence.pulldown import PULLDOWN
from .cadence.telecine import TELECINE, TELECINE_RATE, match_fields
from .decoder import DecodedFrame, Decoder
from .input.raw import RawFormat
from .picture.conformer import Conformer, native_shape
from .picture.display import Display
from .picture.fields import FIELD_RATES_FROM, Scan
from .picture.planes import to_picture
from .picture.scaler import NativePicture
from .timing.clock import FrameClock, FrameTime
from .timing.labeller import Labeller
from .timing.timecodes import Stamp, VitcReader

_LOOKAHEAD = 6
"""Frames read before the rate and the timecode are chosen: enough to reach a closed GOP's I picture."""


class SourceFrame(NamedTuple):
    picture: Picture
    raster: Raster
    timecode_source: str | None
    """None where the frames are counted from zero."""
    notes: tuple[str, ...]
    """What was converted, assumed or found wrong in this picture."""
    number: int
    """Frame periods since the first picture."""
    native: NativePicture
    """The picture before it was scaled."""
    dropped: int = 0
    """Pictures just before this one that reached the tap, but that it had no time for."""


class _Tag(NamedTuple):
    time: FrameTime
    label: int
    coded_bytes: int
    notes: list[str]


class VideoSequence:
    def __init__(self, decoder: Decoder, raw: RawFormat | None, before: "VideoSequence | None" = None) -> None:
        """`before` is a sequence that ended at a change of size, and whose decoder goes on."""
        self.decoder = decoder
        self._frames: Iterator[DecodedFrame] = (
            before._frames if before else weave_field_pairs(decoder.frames(), decoder.stream.guessed_rate)
        )
        self._ahead: deque[DecodedFrame] = before._ahead if before else deque()
        self._ahead += islice(self._frames, max(0, _LOOKAHEAD - len(self._ahead)))
        if not self._ahead:
            raise InputError(
                f"no picture in it can be decoded: it is damaged, or larger than the limit of {MAX_WIDTH}x{MAX_HEIGHT}"
            )
        self.start_s = self._ahead[0].time_s
        """The first picture's time by the stream's own clock."""
        self._vitc = VitcReader()
        for decoded in self._ahead:
            decoded.stamps |= self._vitc.read(decoded.frame)
        if text := self._container_timecode():
            self._ahead[0].stamps["container"] = Stamp(text)

        stream = decoder.stream
        self._rate = FrameRate(decoder, raw.rate if raw else None, self._ahead, self._frames)
        first = islice(self._rate.frames(self._ahead, weave=False), _LOOKAHEAD)
        self.labeller = Labeller([decoded.stamps for decoded in first], self._rate.rate, self._rate.coded)

        self.stated_scan = Scan.TOP_FIRST if raw and raw.shape.interlaced else None
        """Overrides the frames' flags."""
        self.expects_film = False
        interlaced = bool(self.stated_scan) or any(decoded.frame.interlaced_frame for decoded in self._ahead)
        self._display = Display.of(decoder.container, stream)
        shape = native_shape(self.first_frame, interlaced=interlaced, display=self._display)
        check_size(shape.width, shape.height)
        self.raster = Raster(shape.width, shape.height, self.labeller.timebase, interlaced)
        self.notes = [*self._rate.notes, *self.labeller.notes]
        """Those that hold for every picture."""
        if len(decoder.streams) > 1:
            self.notes.append(f"of its {len(decoder.streams)} video streams, the one with ID {stream.id} is read")
        self._spliced = Flags.ts_discont in Flags(decoder.container.format.flags)
        self._damaged = 0
        self._first_damaged = ""

    @property
    def first_frame(self) -> VideoFrame:
        """Available until `frames` is called."""
        return self._ahead[0].frame

    @property
    def flagged_scan(self) -> Scan:
        """Of `first_frame`."""
        return self._conformer(self.raster.shape, self.stated_scan).flagged_scan(self.first_frame)

    @property
    def size_changed(self) -> bool:
        """Once `frames` has ended, whether the decoder has more pictures, of another size."""
        return bool(self._ahead)

    def assume_as(self, other: "VideoSequence") -> None:
        """Take over what an earlier reading of the same input was told."""
        self.stated_scan, self.expects_film = other.stated_scan, other.expects_film

    def frames(self, shape: Shape, clock: FrameClock, scan: Scan | None = None) -> Iterator[SourceFrame]:
        """`scan` overrides the frames' flags."""
        raster = Raster(shape.width, shape.height, self.raster.timebase, shape.interlaced)
        tagged, stated_scan = self._tagged(clock, shape), scan or self.stated_scan
        if raster.timebase.nominal == TELECINE_RATE and not (shape.interlaced or scan):
            tagged, stated_scan = self._field_matched(tagged), None
        for (samples, depth, notes, native), tag in self._conformer(shape, stated_scan).conform(_numbered(tagged)):
            picture = to_picture(samples, depth, tag.label, tag.time.time_us, tag.coded_bytes)
            notes = (*self.notes, *notes, *tag.notes)
            yield SourceFrame(picture, raster, self.labeller.source, notes, tag.time.number, native)

    def losses(self) -> list[str]:
        """Once the pictures have run out, notes on all that was lost."""
        notes = [self.decoder.truncation_note(self.raster.timebase.rate)]
        if self._damaged:
            notes.append(f"damage was met at {self._damaged} of its pictures, the first at {self._first_damaged}")
        if self.decoder.errors:
            notes.append(f"{self.decoder.errors} of its packets could not be decoded")
        return [note for note in notes if note]

    def _conformer(self, shape: Shape, stated_scan: Scan | None) -> Conformer[_Tag]:
        field_rate = self.raster.timebase.rate > FIELD_RATES_FROM
        return Conformer(shape, field_rate=field_rate, stated_scan=stated_scan, display=self._display)

    def _field_matched(self, tagged: Iterable[tuple[VideoFrame, _Tag]]) -> Iterator[tuple[VideoFrame, _Tag]]:
        """The frames come out flagged with their scan, whatever was stated."""
        scan_of = self._conformer(self.raster.shape, self.stated_scan).flagged_scan
        for frame, film, tag in match_fields(
            ((frame, scan_of(frame), tag) for frame, tag in tagged), expected=self.expects_film
        ):
            yield frame, tag._replace(notes=[*tag.notes, TELECINE]) if film else tag

    def _container_timecode(self) -> str | None:
        container = self.decoder.container
        if container.format.name == "dv":  # a bare stream: the demuxer only repeats the first frame's subcode
            return None
        tags = [self.decoder.stream.metadata, container.metadata, *(stream.metadata for stream in container.streams)]
        return next((value for each in tags for key, value in each.items() if key.lower() == "timecode"), None)

    def _decoded(self) -> Iterator[DecodedFrame]:
        size = self.first_frame.width, self.first_frame.height
        while decoded := self._ahead.popleft() if self._ahead else next(self._frames, None):
            # With its size a feed may change its rate, as from 1080i to 720p.
            if self.decoder.live and self._spliced and (decoded.frame.width, decoded.frame.height) != size:
                self._ahead.appendleft(decoded)
                return
            if self.labeller.source == "vitc":
                decoded.stamps |= self._vitc.read(decoded.frame)
            yield decoded

    def _tagged(self, clock: FrameClock, shape: Shape) -> Iterator[tuple[VideoFrame, _Tag]]:
        timebase = self.raster.timebase
        # A note stays for a second. Notes that changed with each frame would give each a record of its own.
        until: dict[str, int] = {}
        for decoded in self._rate.frames(self._decoded(), weave=shape.interlaced):
            spliced = self._spliced and not decoded.after_gap
            time = clock.place(decoded.time_s, decoded.arrived_us, timebase, spliced=spliced, utc_us=decoded.utc_us)
            found = {SKIPS: time.skipped and not clock.uneven, DAMAGED: decoded.damaged}
            for note in (*filter(found.get, found), *decoded.notes):
                until[note] = time.number + timebase.nominal
            until = {note: end for note, end in until.items() if time.number < end}
            label = self.labeller.label(decoded.stamps, time.skipped, pulldown=PULLDOWN in until)
            if decoded.damaged:
                self._damaged += 1
                self._first_damaged = self._first_damaged or timebase.format(label)
            notes = [*until, UNEVEN] if clock.uneven else [*until]
            yield decoded.frame, _Tag(time, label, decoded.coded_bytes, notes)


def _numbered(tagged: Iterable[tuple[VideoFrame, _Tag]]) -> Iterator[tuple[VideoFrame, _Tag]]:
    """Filters drop frames whose timestamps are missing or go back."""
    for frame, tag in tagged:
        frame.pts = tag.time.number
        yield frame, tag
