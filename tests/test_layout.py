"""Imports point one way, and each idea has one home."""

import ast
import re
from collections import Counter, defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from support.shared import ROOT
from vqstream.schemas.events import EventKind

PACKAGES = ["schemas", "operators", "streams", "console"]
IO_LIBRARIES = {"av", "confluent_kafka", "faust", "duckdb", "time", "socket"}


@cache
def modules():
    """By path, as a tuple of names."""
    files = (file for package in PACKAGES for file in sorted((ROOT / package).rglob("*.py")))
    return {file.relative_to(ROOT).with_suffix("").parts: ast.parse(file.read_text()) for file in files}


def imports(path, tree):
    """Absolute, and wherever they stand in the module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ("vqstream", *path[: -node.level]) if node.level else ()
            yield from ((*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names)


def cycle(trees):
    """Among the modules and sub-packages of any one folder. A package's `__init__` counts as one of its modules."""
    graph = defaultdict(set)
    for path, tree in trees.items():
        for name in (name[1:] for name in imports(path, tree) if name[0] == "vqstream"):
            depth = next((at for at, pair in enumerate(zip(path, name, strict=False)) if pair[0] != pair[1]), None)
            if depth is not None:
                sibling = name[: depth + 1]
                known = sibling in trees or (*sibling, "__init__") in trees
                graph[path[: depth + 1]].add(sibling if known else (*name[:depth], "__init__"))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return [".".join(each) for each in error.args[1]]
    return None


def test_imports_have_no_cycles():
    assert cycle(modules()) is None


def test_that_check_can_fail():
    back = {("operators", "kernels", "extra"): ast.parse("def late():\n    from ..join.link import LinkJoin")}
    assert {"operators.kernels", "operators.join"} <= set(cycle(modules() | back))


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_point_down(package):
    # libvmaf comes inside PyAV, and is used there on pictures in memory.
    own = {path: tree for path, tree in modules().items() if path[0] == package and "vmaf" not in path[-1]}
    names = {name for path, tree in own.items() for name in imports(path, tree)}
    assert {name[1] for name in names if name[0] == "vqstream"} <= set(PACKAGES[: PACKAGES.index(package) + 1])
    assert package in ("streams", "console") or not IO_LIBRARIES & {name[0] for name in names}


def test_each_module_says_what_it_is_and_no_class_name_is_used_twice():
    assert [path for path, tree in modules().items() if not ast.get_docstring(tree)] == []
    classes = Counter(node.name for tree in modules().values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in classes.items() if count > 1] == []


def test_only_the_topology_knows_a_channel_s_shape():
    line = re.compile(r"nodes\[(-?\d|:)|nodes\.index|pairwise\([\w.]*nodes")
    assert [path for path, tree in modules().items() if line.search(ast.unparse(tree))] == [("operators", "topology")]


def test_kinds_of_event_are_named_in_one_place():
    """`Status` shares three of the words, and so do the `signal` model's columns and a key of the checkpoint."""
    spelt = {
        path
        for path, tree in modules().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in list(EventKind) and not {"signal", "checkpoint"} & {*path}
    }
    assert spelt == {("schemas", "events"), ("schemas", "results")}
