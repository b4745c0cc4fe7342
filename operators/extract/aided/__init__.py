"""What a tap does with an upstream node's features: it calibrates its pictures, and answers the models that ask.

Like the join, it has no clock and no I/O, so `tap` and `compare` run the same code.
"""

from .extractor import AidedExtractor, Fetch, answers_upstream, needs_upstream

__all__ = ["AidedExtractor", "Fetch", "answers_upstream", "needs_upstream"]
