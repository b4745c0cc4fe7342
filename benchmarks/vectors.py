"""Whether the kernels that take the time are vectorised, by their x86-64 assembly. If not, it exits with 1."""

import cProfile
import gc
import pstats
import re
import sys

import numba
from kernels import LINES, clips

from support.markdown import heading, row

HOT = 0.1
"""Of a model's time."""
_PACKED = re.compile(
    r"\tv(?:p(?:add|sub|mul|madd|abs|sad|min|max)\w+|(?:add|sub|mul|div|sqrt|min|max)p[sd])\t.*%([xyz])mm"
)
_BITS = {"x": 128, "y": 256, "z": 512}


def hot_kernels(by_depth):
    """With the models whose time they take."""
    kernels, found = [each for each in gc.get_objects() if numba.extending.is_jitted(each)], {}
    for line in (line for line in LINES if line.most):
        for frames in by_depth.values():
            line.ours(frames)
            (profile := cProfile.Profile()).runcall(line.ours, frames)
            times = {place[:2]: each[2] for place, each in pstats.Stats(profile).stats.items()}
            for kernel in kernels:
                if times.get((kernel.__code__.co_filename, kernel.__code__.co_firstlineno), 0) > HOT * sum(
                    times.values()
                ):
                    found.setdefault(kernel, set()).add(line.title.partition(",")[0])
    return found


def widest_in_loops(assembly):
    """In bits: the registers of packed arithmetic between a label and a jump back to it. 0 where there is none."""
    jumps = re.finditer(r"\tj\w+\t(\.LBB\w+)", assembly)
    loops = (assembly[assembly.index(f"\n{jump[1]}:") : jump.start()] for jump in jumps)
    return max((_BITS[register] for loop in loops for register in _PACKED.findall(loop)), default=0)


def sample_type(signature):
    """That of its first array."""
    return re.search(r"[aA]rray\((\w+)", str(signature))[1]


def main():
    heading("Kernel", "Of", "Bits in its loops' vectors, by type of sample")
    scalar = False
    for kernel, models in hot_kernels(clips()).items():
        fresh, widths = numba.njit(error_model="numpy")(kernel.py_func), {}  # code from the cache has no assembly
        for signature in kernel.signatures:
            fresh.compile(signature)
            widths[sample_type(signature)] = widest_in_loops(fresh.inspect_asm(signature))
        scalar |= not all(widths.values())
        row(
            f"`{kernel.__name__}`",
            ", ".join(sorted(models)),
            ", ".join(f"{kind} {bits}" for kind, bits in widths.items()),
        )
    return scalar


if __name__ == "__main__":
    sys.exit(main())
