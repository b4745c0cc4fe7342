"""Describes the public interface of whichever vqstream Python imports, as one fact on each line.

`python -m support.interface FOLDER` prints them, and leaves its inputs in the folder. A release keeps its promise where
every line of an earlier one is among its own. So what may grow takes a line for each item, and what may not, such as
a function's required arguments, takes one line for all.
"""

import dataclasses
import inspect
import io
import json
import sys
import typing
from contextlib import chdir, redirect_stderr, redirect_stdout
from enum import EnumType
from functools import cached_property
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
from typer.main import get_command

from vqstream import streams
from vqstream.console.app import app

from .video import LOSSLESS, flat, write_clip

CONFIG = """
[kafka]
bootstrap = "127.0.0.1:9092"
tls = {}
sasl = { mechanism = "PLAIN", username = "user", password.env = "PASSWORD" }
registry.url = "http://127.0.0.1:8081"

[defaults]
nodes = ["playout", "encoder"]

[channels]
plain = {}
controlled.control.band = [40, 42]
"""
COMPARE = "compare source.mov coded.mov"
JSON_COMMANDS = {
    "probe": "probe source.mov",
    "compare": f"{COMPARE} --out tables --set j240.threshold=90 --set control.band=90:95",
    "models": "models",
    "query": "query --results tables FROM\tdaily_quality",
    "transcode": "transcode source.mov out.ts --codec mpeg2 --band 0.97:0.98",
    "fit": "fit trials.csv",
    "votes": "votes votes.csv",
    "validate": "validate scores.csv",
}
STATUS_COMMANDS = {
    "done": COMPARE,
    "a missed threshold": f"{COMPARE} --set j240.threshold=90",
    "an absent file": "probe absent.mov",
    "an unknown key": f"{COMPARE} --set absent=1",
    "an unknown flag": "models --absent",
    "a store that cannot be written": f"{COMPARE} --out source.mov/tables",
}
DOCUMENTED_MEMBERS = {"schemas.Timebase": ("parse", "format", "distance"), "operators.Model": ()}
"""Of the classes that also have members for vqstream's own use."""
RELATIONS = "frames scores events decisions worst_minutes daily_quality incidents time_within_threshold"
SQL_FUNCTIONS = ("psnr(65.025)", "pooled(30, 'dB', 25, MAP {'mse': 65.025})")


def call(line):
    """A command's exit status and output. Spaces divide its arguments."""
    (script,) = entry_points(group="console_scripts", name="vqstream")
    sys.argv = ["vqstream", *line.split(" ")]
    with redirect_stdout(output := io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            script.load()()
        except SystemExit as stop:
            return stop.code or 0, output.getvalue()
    return 0, output.getvalue()


def query(sql):
    return json.loads(call("query --json --results tables " + sql.replace(" ", "\t"))[1])


def write_inputs():
    rng = np.random.default_rng(0)
    luma = rng.integers(16, 235, (24, 24), np.uint8).repeat(8, 0).repeat(8, 1)
    frames = [np.roll(np.vstack([luma, flat(0, (192, 192))[192:]]), 3 * at, axis=1) for at in range(60)]
    write_clip("source.mov", frames, timecode="10:00:00:00", **LOSSLESS)
    write_clip("coded.mov", frames[:-5], timecode="10:00:00:00", codec="mpeg2video", qmin=4, qmax=4)
    Path("chain.toml").write_text(CONFIG)
    mos = np.linspace(1.5, 4.5, 20)
    tables = {
        "trials": ["class,bitrate,quality", *(f"sport,{mbps},{0.9 + 0.02 * np.log(mbps)}" for mbps in (1, 2, 4, 8))],
        "votes": ["clip,ann,bob,cy", "one,1,2,2", "two,3,3,4", "three,5,4,5"],
        "scores": ["clip,psnr,ssim,mos,ci95"]
        + [f"c{at},{20 + 5 * m + at % 3},{m / 5 + at % 4 / 50},{m},0.3" for at, m in enumerate(mos)],
    }
    for name, lines in tables.items():
        Path(f"{name}.csv").write_text("\n".join(lines))


def signature(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    yield f"python {name} requires {sorted(each.name for each in parameters if each.default is each.empty)}"
    for at, each in enumerate(parameters):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"python {name} takes {each.name} in place {at}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"python {name} takes {each.name} by name"
        if each.default is not each.empty:
            default = "a function" if callable(each.default) else repr(each.default)
            yield f"python {name} defaults {each.name} to {default}"


def fields(name, kind):
    """Of a dataclass, and of those that it holds."""
    hints = typing.get_type_hints(kind)
    for field in dataclasses.fields(kind):
        yield f"python {name} has the field {field.name}"
        for held in filter(dataclasses.is_dataclass, (hints[field.name], *typing.get_args(hints[field.name]))):
            yield from fields(f"{name}.{field.name}", held)


def members(name, kind):
    if issubclass(kind, Exception):
        yield from (f"python {name} is caught as {base.__name__}" for base in kind.__mro__[1:-2])
    elif hasattr(kind, "model_fields"):
        yield from (f"python {name} has the field {field}" for field in kind.model_fields)
    else:
        yield from signature(name, kind)
        yield f"python {name} leaves to subclasses {sorted(getattr(kind, '__abstractmethods__', ()))}"
        yield from fields(name, kind) if dataclasses.is_dataclass(kind) else ()
        for member, value in inspect.getmembers(kind):
            if member not in DOCUMENTED_MEMBERS.get(name, (member,)):
                continue
            if member in ("__enter__", "__exit__") or isinstance(value, property | cached_property):
                yield f"python {name} has {member}"
            elif inspect.isroutine(value) and not member.startswith("_"):
                yield from signature(f"{name}.{member}", value)


def python_names():
    for package in ("operators", "schemas", "streams"):
        module = import_module(f"vqstream.{package}")
        for name in module.__all__:
            value = getattr(module, name)
            yield f"python {package}.{name} is exported"
            yield from (members if inspect.isclass(value) else signature)(f"{package}.{name}", value)
    yield from fields("streams.tap()", typing.get_type_hints(streams.tap)["return"])


def commands():
    group = get_command(app)
    for name, command in ({"vqstream": group} | group.commands).items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        labels = {each.name: f"argument {at}" for at, each in enumerate(arguments)}
        required = sorted(labels.get(each.name, each.opts[0]) for each in command.params if each.required)
        yield f"command {name} requires {required}"
        for each in command.params:
            count = "no" if getattr(each, "is_flag", False) else "any" if each.multiple or each.nargs < 0 else "one"
            for label in [labels[each.name]] if each.name in labels else each.opts:
                yield f"command {name} {label} takes {count} value, by default {json.dumps(each.default, default=str)}"
                yield from (
                    f"command {name} {label} may be {choice}" for choice in choices(each.type_descriptor.annotation)
                )


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice.value for choice in annotation] if isinstance(annotation, EnumType) else ()


def leaves(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}")
    else:
        yield path, value


def configuration():
    table = streams.load_config("chain.toml").model_dump(mode="json")
    controlled = table["channels"].pop("controlled")["control"]
    for path, value in leaves(table | {"control": controlled}):
        yield f"key {path[1:]} = {json.dumps(value).replace(f'{Path.cwd()}/', '')}"


def json_fields(value, path=""):
    for place, leaf in leaves(value, path):
        yield f"{place or '.'} is present"
        if leaf is not None:
            yield f"{place or '.'} is {'number' if type(leaf) in (int, float) else type(leaf).__name__}"
        for item in leaf if isinstance(leaf, list) and not place.endswith("notes") else ():  # notes come and go
            yield from json_fields(item, f"{place}[]")


def outputs():
    for name, line in JSON_COMMANDS.items():
        yield from (f"json {name} {fact}" for fact in json_fields(json.loads(call(f"{line} --json")[1])))
    for name, model in json.loads(call("models --json")[1]).items():
        yield f"model {name} needs {model['needs']}, in {model['unit']!r}"
    yield from (f"status {call(line)[0]} for {case}" for case, line in STATUS_COMMANDS.items())
    for name in RELATIONS.split():
        yield from (f"column {name}.{row['column_name']} {row['column_type']}" for row in query(f"DESCRIBE {name}"))
    yield from (f"sql {text} = {query(f'SELECT {text} AS x')[0]['x']:.3f}" for text in SQL_FUNCTIONS)


if __name__ == "__main__":
    with chdir(sys.argv[1]):
        write_inputs()
        print(*sorted({*python_names(), *commands(), *configuration(), *outputs()}), sep="\n")
