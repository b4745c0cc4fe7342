"""The windowed join: feature records in, result rows out.

It has no clock and no I/O, so `compare`, the worker, replay and the tests all run the same code. Each class keeps its
decisions in a small `state` object, apart from the features: that is what a checkpoint stores.
"""

from .channel import ChannelJoin

__all__ = ["ChannelJoin"]
