"""How the packages depend on each other, and what each exports."""

import ast
import re

import pytest

from support.shared import ROOT

ROOMS = ["schemas", "operators", "streams", "console"]
IO_LIBRARIES = {"av", "confluent_kafka", "faust", "duckdb", "time", "socket"}


def imports(room):
    # libvmaf comes inside PyAV, and is used there on pictures in memory.
    for file in set((ROOT / room).rglob("*.py")) - {ROOT / "operators/models/full_reference/vmaf.py"}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    names = [name.split(".") for name in imports(room)]
    assert {name[1] for name in names if name[0] == "vqstream"} <= set(ROOMS[: ROOMS.index(room) + 1])
    assert room in ("streams", "console") or not IO_LIBRARIES & {name[0] for name in names}


@pytest.mark.parametrize("room", ["schemas", "operators", "streams"])
def test_the_public_names_are_those_of_the_manual(room):
    package = __import__(f"vqstream.{room}", fromlist=["__all__"])
    section = (ROOT / "docs/api.md").read_text().split(f"## `vqstream.{room}`")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == sorted(package.__all__)
    assert all(getattr(package, name) for name in package.__all__)
