"""The templates. Whatever they are given is escaped, and a page may run only the scripts that it came with."""

import base64
import hashlib
import json
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from vqstream.operators.incidents.health import Health

from . import words

_FILTERS = (
    *(words.kind, words.link_name, words.place, words.utc, words.duration, words.lasted),
    *(words.figure, words.counted, words.where_in_picture, words.verdict, words.leading),
)


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def render_page(template: str, scripts: list[str], **values: object) -> str:
    """With its style and `scripts` inside it."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; script-src {allowed}"
    return render(template, policy=policy, style=Markup(asset("page.css")), scripts=map(Markup, scripts), **values)


def chart_library() -> str:
    """Only the script in Plotly's wheel is used. Its Python is never imported."""
    script = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(script)).read_text(encoding="utf-8")


@cache
def asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS} | {"settings": _settings}
    environment.globals["Health"] = Health
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _settings(parameters: str | None) -> str:
    """A model's parameters, as `key = value`."""
    try:
        return ", ".join(f"{key} = {value}" for key, value in json.loads(parameters or "{}").items())
    except (ValueError, AttributeError):
        return parameters or ""
