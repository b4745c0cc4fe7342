"""Maps a source's audio channels to tracks that an encoder takes."""

from typing import NamedTuple

import numpy as np
from av import AudioFrame, AudioLayout

_COMMON = {name: name for name in ("mono", "stereo", "3.0", "4.0", "quad", "5.0", "5.1")}
_COMMON |= {"5.0(side)": "5.0", "5.1(side)": "5.1", "1 channels": "mono", "2 channels": "stereo", "downmix": "stereo"}
LAYOUTS = {"aac": _COMMON | {"6.1": "6.1", "7.1": "7.1"}, "ac3": _COMMON | {"2.1": "2.1"}}
"""For each encoder, the layouts that stay one track, and what it calls them. The names are FFmpeg's."""


class ChannelGroup(NamedTuple):
    """Neighbouring channels that make one track."""

    first: int
    layout: AudioLayout

    @property
    def end(self) -> int:
        return self.first + self.layout.nb_channels


def groups(layout: AudioLayout, encoder: str) -> list[ChannelGroup]:
    """Any other layout becomes stereo pairs. A guess at 5.1 would take channel 4 for LFE, and keep only its bass."""
    if name := LAYOUTS[encoder].get(layout.name):
        return [ChannelGroup(0, AudioLayout(name))]
    count = layout.nb_channels
    return [ChannelGroup(first, AudioLayout("stereo" if first + 1 < count else "mono")) for first in range(0, count, 2)]


def select(frame: AudioFrame, group: ChannelGroup) -> AudioFrame:
    """A group's channels, by position. Those that the frame lacks are silent."""
    count, width, planar = frame.samples, frame.format.bytes, frame.format.is_planar
    size = count * width * (1 if planar else frame.layout.nb_channels)
    planes = [np.frombuffer(memoryview(plane), np.uint8, size).reshape(count, -1, width) for plane in frame.planes]
    held = np.concatenate(planes, axis=1)[:, group.first : group.end]
    silence = 0x80 if frame.format.packed.name == "u8" else 0
    samples = np.full((count, group.layout.nb_channels, width), silence, np.uint8)
    samples[:, : held.shape[1]] = held
    selected = AudioFrame(frame.format.packed.name, group.layout.name, count)
    selected.planes[0].update(samples.tobytes())
    selected.sample_rate = frame.sample_rate
    return selected
