"""Extraction aided by an upstream node's features: calibration, and the answers that some models need.

Like the join, it has no clock and no I/O, so `tap` and `compare` run the same code.
"""

from .extractor import AidedExtractor, Fetch, answers_upstream, needs_upstream
from .framing_tracker import FramingTracker
from .lookahead import Lookahead

__all__ = ["AidedExtractor", "Fetch", "FramingTracker", "Lookahead", "answers_upstream", "needs_upstream"]
