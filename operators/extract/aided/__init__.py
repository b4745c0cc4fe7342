"""Extraction aided by an upstream node's features: calibration, and the answers that some models need.

Like the join, it has no clock and no I/O, so `tap` and `compare` run the same code.
"""

from .extractor import AidedExtractor, Fetch, answers_upstream, needs_upstream
from .lookahead import Lookahead
from .registration import Registration

__all__ = ["AidedExtractor", "Fetch", "Lookahead", "Registration", "answers_upstream", "needs_upstream"]
