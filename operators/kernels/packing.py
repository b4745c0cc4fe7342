"""Bit packing of unsigned integers, most significant bit first. The last byte is padded with zeros."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import brief_kernel, inlined


def packed_size(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack(values: NDArray[np.integer[Any]], bits: int) -> bytes:
    """Each value must fit in `bits`, which is at most 31."""
    out = np.empty(packed_size(values.size, bits), np.uint8)
    _pack(values.astype(np.int32, copy=False).ravel(), bits, out)
    return out.tobytes()


def unpack(payloads: Sequence[bytes], count: int, bits: int) -> NDArray[np.int32]:
    """One row of `count` values for each payload."""
    data = np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), packed_size(count, bits))
    out = np.empty((len(payloads), count), np.int32)
    unpack_into(data, bits, out)
    return out


@brief_kernel
def _pack(values: NDArray[np.int32], bits: int, out: NDArray[np.uint8]) -> None:
    pending = held = at = 0
    for value in values:
        pending = pending << bits | value
        held += bits
        while held >= 8:
            held -= 8
            out[at] = pending >> held & 0xFF
            at += 1
    if held:
        out[at] = pending << (8 - held) & 0xFF


@brief_kernel
def unpack_into(data: NDArray[np.uint8], bits: int, out: NDArray[np.int32]) -> None:
    """`unpack` for other kernels: a row of `out` from each row of `data`."""
    # A worker unpacks these two widths for every frame. As constants they take a quarter of the time.
    done = _unpack_fours(data, 10, out) if bits == 10 else _unpack_fours(data, 12, out) if bits == 12 else 0
    for row in range(len(out)):
        pending, held, at = 0, 0, done * bits // 8
        for column in range(done, out.shape[1]):
            while held < bits:
                pending = pending << 8 | int(data[row, at])
                held += 8
                at += 1
            held -= bits
            out[row, column] = pending >> held & (1 << bits) - 1


@inlined
def _unpack_fours(data: NDArray[np.uint8], bits: int, out: NDArray[np.int32]) -> int:
    """Four values of an even width fill whole bytes. Returns how many columns that covers."""
    size, fours = bits // 2, out.shape[1] // 4
    for row in range(len(out)):
        for four in range(fours):
            word = 0
            for byte in range(size):
                word = word << 8 | int(data[row, size * four + byte])
            for place in range(4):
                out[row, 4 * four + place] = word >> bits * (3 - place) & (1 << bits) - 1
    return int(4 * fours)
