"""Loads the models that other packages add, through the entry point group `vqstream.models`."""

import logging
import re
from collections.abc import Iterable
from importlib.metadata import entry_points

from .descriptor import Model

log = logging.getLogger(__name__)

_NAME = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)+")
"""A model's options stand among the keys of a channel, none of which has a hyphen."""


def with_installed(built_in: Iterable[Model]) -> dict[str, Model]:
    """A faulty package is named and left out: the channels that do not use it go on."""
    models = {model.name: model for model in built_in}
    for entry in sorted(entry_points(group="vqstream.models"), key=lambda entry: entry.name):
        try:
            model = _checked(entry.load(), models)
        except Exception as error:
            log.warning("vqstream leaves out the model at %s: %s", entry.value, error)
        else:
            models[model.name] = model
    return models


def _checked(model: object, others: dict[str, Model]) -> Model:
    if not isinstance(model, Model):
        raise TypeError("it is not a vqstream.operators.Model")
    if not _NAME.fullmatch(model.name):
        raise ValueError(f"{model.name!r} is not a name such as 'acme-sharpness', in lower case and with a hyphen")
    if model.needs not in ("features", "pictures", "one node"):
        raise ValueError(f"it needs {model.needs!r}: choose from 'features', 'pictures' and 'one node'")
    for other in others.values():
        if other.name == model.name or set(other.stored_columns) & set(model.stored_columns):
            raise ValueError(f"its name or a column is taken by {other.name}")
    return model
