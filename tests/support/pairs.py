"""Pictures handed straight to a model, with no join between."""

from fractions import Fraction

import av
import numpy as np

from vqstream.operators.models.descriptor import FramePair
from vqstream.operators.models.picture_method import PictureMethod, PicturePair
from vqstream.schemas import Timebase
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Status

PAL = Timebase(Fraction(25))


def grey(plane, bit_depth=8):
    return Picture(
        np.asarray(plane).astype(np.uint8 if bit_depth == 8 else np.uint16, copy=False), None, bit_depth, 0, 0
    )


def as_picture(frame):
    """Of a yuv420p array or a planar `av.VideoFrame`, whose padded rows it keeps."""
    if isinstance(frame, np.ndarray):
        frame = av.VideoFrame.from_ndarray(frame, format="yuv420p")
    bit_depth = frame.format.components[0].bits
    y, cb, cr = (
        np.frombuffer(plane, np.uint8 if bit_depth == 8 else np.uint16).reshape(plane.height, -1)[:, : plane.width]
        for plane in frame.planes
    )
    return Picture(y, (cb, cr), bit_depth, 0, 0)


def method_of(model, picture, timebase=PAL, **options):
    height, width = picture.luma.shape
    return model.method(model.parameters(model.options.read(options), Raster(width, height, timebase)))


def timeline(references, processed):
    """For each frame, the pairs that `inspect` is given."""
    following = [*references[1:], None]
    pairs = [PicturePair(Status.MATCHED, *each) for each in zip(references, processed, following, strict=True)]
    return [pairs[max(at - 2, 0) : at + 1] for at in range(len(pairs))]


def measured(method, references, processed, area=None):
    """A row of measures for each frame."""
    if isinstance(method, PictureMethod):
        return np.array(method.inspect_run(timeline(references, processed), area))
    return method.measure(*([method.extract([each]) for each in side] for side in (references, processed)), area)


def scored(model, references, processed, area=None, **options):
    """The score of one window that holds all the frames."""
    method = method_of(model, references[0], **options)
    rows = measured(method, references, processed, area)
    return method.score([FramePair(Status.MATCHED, b"", b"", row) for row in rows], PAL)
