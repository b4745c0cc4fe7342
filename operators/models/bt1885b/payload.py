"""Model B's payload formats.

A chain's first node sends the activities of the frames that it samples, and nothing for the others. Every other node
sends each frame's activities, for the delay search, with what the weights need. That serves the next link too.
"""

import struct
from collections.abc import Sequence
from functools import cached_property
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from vqstream.schemas.timecode import Timebase

from ...kernels.packing import pack, packed_size, unpack
from ..bt1885 import Format
from .blocks import Blocks, grid_shape

_ACTIVITY_BITS = 7  # the standard's eighth bit is always 0, and would take a continuous stream past 256 kbit/s
_KIND_BITS = 3
_STEPS = {256: 1, 80: 4}  # clause 4.1


class Header(NamedTuple):
    sampled: bool
    """Whether the frame counts where this node is the reference."""
    cut: bool
    blockiness: float


_HEADER = struct.Struct(">??f")


class ActivityLayout(Format):
    kbit_per_s: Literal[80, 256]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return grid_shape(self.width, self.height)

    @property
    def blocks(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def reference_bytes(self) -> int:
        return packed_size(self.blocks, _ACTIVITY_BITS)

    @cached_property
    def processed_bytes(self) -> int:
        return _HEADER.size + self.reference_bytes + packed_size(self.blocks, _KIND_BITS)

    def step(self, timebase: Timebase) -> int:
        """From one sampled frame to the next: the standard's step, or a longer one where that would pass the rate.

        A longer one is odd, so that a link which halves the frame rate keeps half of the samples.
        """
        needed = ceil(8 * self.reference_bytes * timebase.rate / (1000 * self.kbit_per_s))
        return _STEPS[self.kbit_per_s] if needed <= _STEPS[self.kbit_per_s] else needed | 1

    def write_reference(self, activities: Blocks) -> bytes:
        return pack(activities, _ACTIVITY_BITS)

    def write_processed(self, header: Header, activities: Blocks, kinds: Blocks) -> bytes:
        return self.write_reference(activities) + pack(kinds, _KIND_BITS) + _HEADER.pack(*header)

    def accepts(self, payload: bytes) -> bool:
        if len(payload) == self.processed_bytes:
            return 0 <= self.header(payload).blockiness < np.inf
        return len(payload) in (0, self.reference_bytes)

    def is_sample(self, payload: bytes) -> bool:
        return self.header(payload).sampled if len(payload) == self.processed_bytes else bool(payload)

    def header(self, payload: bytes) -> Header:
        return Header(*_HEADER.unpack(payload[-_HEADER.size :]))

    def activities(self, payloads: Sequence[bytes]) -> Blocks:
        parts = [payload[: self.reference_bytes] for payload in payloads]
        return unpack(parts, self.blocks, _ACTIVITY_BITS).reshape(-1, *self.shape)

    def kinds(self, payloads: Sequence[bytes]) -> Blocks:
        parts = [payload[self.reference_bytes : -_HEADER.size] for payload in payloads]
        return unpack(parts, self.blocks, _KIND_BITS).reshape(-1, *self.shape)
