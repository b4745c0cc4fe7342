"""Footage with a known shift, scale, border or change of levels."""

import re

import av
import numpy as np

from .video import luma


def plant(frames, *, right=0, down=0, scale=(1, 1), gain=1, offset=0, blank=(0, 0, 0, 0)):
    """`scale` is across and down, about the centre. `blank` is lines at the top, bottom, left and right."""
    planted = []
    for frame in frames:
        height, width = luma(frame).shape
        planes = [luma(frame), *frame[height:].reshape(2, height // 2, width // 2)]
        if scale != (1, 1):
            planes = [_scaled(plane, scale, fill) for plane, fill in zip(planes, (16, 128, 128), strict=True)]
        picture = _shifted((gain * planes[0].astype(float) + offset).round().clip(0, 255), right, down, 16)
        top, bottom, left, end = blank
        picture[:top] = picture[height - bottom :] = picture[:, :left] = picture[:, width - end :] = 16
        chroma = [_shifted(plane, round(right / 2), round(down / 2), 128).reshape(-1) for plane in planes[1:]]
        planted.append(np.concatenate([picture.reshape(-1), *chroma]).reshape(frame.shape))
    return planted


def pan(frame, count, step, size):
    """A grey window of `size` that moves over one picture by `step` pixels a frame, across and down."""
    width, height = size
    corners = ((at * step[0], at * step[1]) for at in range(count))
    chroma = np.full((height // 2, width), 128, np.uint8)
    return [np.vstack([luma(frame)[y : y + height, x : x + width], chroma]) for x, y in corners]


def findings(notes):
    """What calibration's notes say, under the names that `plant` takes. The last note of each kind counts."""
    found = {}
    for note in notes:
        if "shifted" in note:
            ways = {"right": ("right", 1), "left": ("right", -1), "down": ("down", 1), "up": ("down", -1)}
            moves = {ways[way][0]: ways[way][1] * int(count) for count, way in re.findall(r"(\d+) pixels? (\w+)", note)}
            found |= moves if ": corrected" in note else {"uncorrected": moves}
        elif match := re.search(r"scaled to (\S+)% of its width and (\S+)%", note):
            found["scale"] = tuple(float(percent) / 100 for percent in match.groups())
        elif re.search("bars or padding|common area|its picture is that of", note):
            found["framing"] = note
        elif match := re.search(r"gain (\S+) and offset (\S+):", note):
            found["gain"], found["offset"] = map(float, match.groups())
        elif match := re.search(r"columns (\d+) to (\d+) and rows (\d+) to (\d+)", note):
            found["valid"] = tuple(map(int, match.groups()))
    return found


def _shifted(plane, right, down, fill):
    height, width = plane.shape
    padded = np.pad(plane.astype(np.uint8), ((height, height), (width, width)), constant_values=fill)
    return padded[height - down : 2 * height - down, width - right : 2 * width - right].copy()


def _scaled(plane, scale, fill):
    """By FFmpeg, to the nearest size that keeps the centre where it is."""
    height, width = plane.shape
    across, down = (round(side * (factor - 1) / 2) for side, factor in zip((width, height), scale, strict=True))
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(plane), format="gray")
    scaled = frame.reformat(width + 2 * across, height + 2 * down, interpolation="BICUBIC").to_ndarray()
    padded = np.pad(scaled, ((height, height), (width, width)), constant_values=fill)
    return padded[height + down : 2 * height + down, width + across : 2 * width + across]
