"""One link of a BT.1885 model, run by hand: no alignment and no calibration, but for what a test supplies."""

from fractions import Fraction

import numpy as np

from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.operators.models.descriptor import AnsweringMethod, DisplayedFrame, FrameContext, FramePair
from vqstream.schemas import Timebase
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Status

PAL, NTSC = Timebase(Fraction(25)), Timebase(Fraction(30))


def picture(luma, chroma=None, depth=8):
    dtype = np.uint8 if depth == 8 else np.uint16
    planes = chroma and tuple(np.asarray(plane, dtype) for plane in chroma)
    return Picture(np.asarray(luma, dtype), planes, depth, 0, 0)


def from_yuv420p(frame):
    height = len(frame) * 2 // 3
    return picture(frame[:height], list(frame[height:].reshape(2, height // 2, -1)))


def deepened(shallow, depth):
    planes = [plane.astype(np.uint16) << depth - 8 for plane in (shallow.luma, *(shallow.chroma or ()))]
    return picture(planes[0], planes[1:] or None, depth)


def noise(shape, depth=8, chroma_shape=None, seed=0):
    """A random picture whose rows are padded, as a decoder's are."""
    random = np.random.default_rng(seed)

    def plane(height, width):
        return random.integers(0, 1 << depth, (height, width + 5), np.uint8 if depth == 8 else np.uint16)[:, :width]

    return picture(plane(*shape), chroma_shape and [plane(*chroma_shape), plane(*chroma_shape)], depth)


def method(name, width, height, **options):
    model = MODELS[name]
    return method_for(model.spec(model.options(**options), Raster(width, height, PAL)))


class Link:
    """A processed picture of None is missing. `statuses` has those that are neither that nor matched, by position."""

    def __init__(self, name, reference, processed, timebase=PAL, statuses=None, calibration=None, area=None, **options):
        self.method = method(name, *reference[0].luma.shape[::-1], **options)
        self._timebase, self._history = timebase, MODELS[name].history(timebase)
        self.sent = self.extract(reference, first_node=True)
        self._calibration = calibration
        self._frames = frames = [
            DisplayedFrame((statuses or {}).get(at, Status.MATCHED if shown else Status.MISSING), sent, shown)
            for at, (sent, shown) in enumerate(zip(self.sent, processed, strict=True))
        ]
        self.answers = isinstance(self.method, AnsweringMethod)
        self.accepts_reply = self.method.accepts_answer if self.answers else self.method.accepts
        self.replies = self.reply()
        assert all(map(self.method.accepts, self.sent))
        assert all(self.accepts_reply(reply) for reply in self.replies if reply is not None)
        self.pairs = [
            FramePair(
                status, sent, reply, self.method.measure([sent], [reply], area)[0] if status == "matched" else None
            )
            for (status, sent, _), reply in zip(frames, self.replies, strict=True)
        ]

    def extract(self, pictures, first_node):
        return [
            self.method.extract(
                pictures[max(at - self._history, 0) : at + 1], FrameContext(at, self._timebase, first_node)
            )
            for at in range(len(pictures))
        ]

    def reply(self):
        """The processed side's payloads."""
        frames, pictures = self._frames, [each.picture for each in self._frames]
        if not self.answers:
            replies = iter(self.extract([shown for shown in pictures if shown], first_node=False))
            return [shown and next(replies) for shown in pictures]
        history, timebases = self.method.answer_history(self._timebase), (self._timebase,) * 2
        return [
            shown and self.method.answer(frames[max(at - history, 0) : at + 1], self._calibration, timebases)
            for at, shown in enumerate(pictures)
        ]

    def score(self, start=0, stop=None):
        return self.method.score(self.pairs[start:stop], self._timebase)
