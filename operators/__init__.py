"""Models and the join: computation with no Kafka, no files and no clock.

Only the names in `__all__` are public. Another package needs them to add a model: see docs/reference/plugins.md.
"""

from vqstream.schemas.results import Score

from .models.descriptor import Method, Model, Options
from .models.picture_method import PictureMethod

__all__ = ["Method", "Model", "Options", "PictureMethod", "Score"]
