"""How the packages depend on each other, and what each exports."""

import re

import pytest

from support.shared import ROOT


@pytest.mark.parametrize("room", ["schemas", "operators", "streams"])
def test_the_public_names_are_those_of_the_manual(room):
    package = __import__(f"vqstream.{room}", fromlist=["__all__"])
    section = (ROOT / "docs/reference/api.md").read_text().split(f"## `vqstream.{room}`")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == sorted(package.__all__)
    assert all(getattr(package, name) for name in package.__all__)
