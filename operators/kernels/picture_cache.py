"""Caches per-picture results, such as pyramids and frame differences, that several models or links need."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

from vqstream.schemas.picture import Picture

_P = ParamSpec("_P")
_R = TypeVar("_R")


def cached_per_picture(function: Callable[Concatenate[Picture, _P], _R]) -> Callable[Concatenate[Picture, _P], _R]:
    """Keep the result with the picture, for as long as that lives. Callers must not modify it."""

    @wraps(function)
    def shared(picture: Picture, /, *arguments: _P.args, **keywords: _P.kwargs) -> _R:
        key = function.__module__, function.__qualname__, _key((*arguments, *keywords.items()))
        if key not in picture.derived:
            picture.derived[key] = function(picture, *arguments, **keywords)
        return cast(_R, picture.derived[key])

    return shared


def _key(argument: object) -> Hashable:
    """A key holds no picture, or each picture would keep all the earlier ones alive."""
    match argument:
        case Picture():
            return argument.serial
        case slice():
            return argument.start, argument.stop, argument.step
        case tuple():
            return tuple(map(_key, argument))
    return argument
