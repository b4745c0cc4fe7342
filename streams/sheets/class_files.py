"""Replaces a `control.classes` file name with the classes in that file, so that a replay can record them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any


def with_class_files(table: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """`table`, with each such file read, at any depth. A relative path is taken from `folder`."""
    read = {key: with_class_files(each, folder) if isinstance(each, Mapping) else each for key, each in table.items()}
    if isinstance(control := read.get("control"), dict) and isinstance(name := control.get("classes"), str):
        from .classes import read_classes

        control["classes"] = read_classes(folder / name)
    return read
