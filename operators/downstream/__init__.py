"""What a tap does with an upstream node's features: it calibrates its pictures, and answers the models that ask.

Like the join, it has no clock and no I/O, so `tap` and `compare` run the same code.
"""

from .node import Downstream, Fetch, answers_upstream, listens

__all__ = ["Downstream", "Fetch", "answers_upstream", "listens"]
