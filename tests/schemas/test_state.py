"""Operator state in checkpoints, against its stated schemas. Run this file to state a new version's."""

import json
import math
from dataclasses import dataclass, field

import jsonschema
import pytest

from support.records import Alarmed, batches, programme
from support.shared import ROOT
from vqstream.operators.alarms.channel import STATE as ALARMS
from vqstream.operators.control.channel import STATE as CONTROL
from vqstream.operators.join.checkpoint import STATE as JOIN
from vqstream.schemas import RecordError
from vqstream.schemas.state import StateCodec
from vqstream.streams.pipeline.extraction import STATE as EXTRACT

CODECS = JOIN, ALARMS, CONTROL, EXTRACT


def schema_file(codec, version=None):
    return ROOT / f"schemas/checkpoint/{codec.name}.v{version or codec.version}.json"


@pytest.fixture(scope="module")
def saved():
    pictures = programme(200)
    frozen = pictures[:150] + pictures[150:151] * 50
    live = {"live": True, "ending": None}
    running = Alarmed().play(*batches("a", pictures, **live), *batches("b", frozen, **live))
    return {JOIN: running.join.save(), ALARMS: running.watcher.save()}


@pytest.mark.parametrize("codec", CODECS, ids=lambda codec: codec.name)
def test_the_classes_have_the_stated_schema(codec):
    assert codec.json_schema() == json.loads(schema_file(codec).read_text())
    assert all(schema_file(codec, version).exists() for version in range(1, codec.version))


def test_what_is_saved_fits_the_stated_schema(saved):
    for codec, text in saved.items():
        stored = json.loads(text)
        jsonschema.validate(stored["state"], json.loads(schema_file(codec, stored["version"]).read_text()))
        assert codec.dump(codec.load(text)) == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f'"version":{JOIN.version}', '"version":99', "the join state has version 99, and this release reads 1 to"),
        ('"delay_us"', '"delay"', "links.a b.delay is unknown"),
        ('"met":true,', "", "links.a b.met is missing"),
        ('"met":true', '"met":[]', "links.a b.met: Input should be a valid boolean"),
        ("{", "", "not JSON"),
    ],
)
def test_another_format_is_refused_by_name(saved, old, new, message):
    with pytest.raises(RecordError, match=message):
        JOIN.load(saved[JOIN].replace(old, new))


def test_a_number_that_json_lacks_still_loads():
    @dataclass
    class Numbers:
        values: list[float] = field(default_factory=list)

    codec = StateCodec("numbers", Numbers)
    high, low, undefined = codec.load(codec.dump(Numbers([math.inf, -math.inf, math.nan]))).values
    assert (high, low, math.isnan(undefined)) == (math.inf, -math.inf, True)


def laid_out(value, indent=""):
    """JSON, with whatever is short on one line."""
    if len(text := json.dumps(value)) <= 100 or not isinstance(value, dict | list):
        return text
    inner, is_object = indent + "  ", isinstance(value, dict)
    items = [(f'"{key}": ', item) for key, item in value.items()] if is_object else [("", item) for item in value]
    lines = ",\n".join(inner + key + laid_out(item, inner) for key, item in items)
    return f"{text[0]}\n{lines}\n{indent}{text[-1]}"


if __name__ == "__main__":
    for each in CODECS:
        schema_file(each).write_text(laid_out(each.json_schema()) + "\n")
