"""The `vqstream` command. Each command imports its heavy libraries itself, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from vqstream.schemas.errors import InputError, ServiceError

from . import compare, demo, tap, worker

BAD_INPUT, SERVICE_FAILED = 2, 3

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (compare.compare, demo.demo, tap.tap, worker.worker):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"vqstream {version('vqstream')}")
        raise typer.Exit


@app.callback()
def vqstream(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Measure how much picture quality each link of a broadcast chain loses, and when."""


def main() -> None:
    try:
        app(prog_name="vqstream")
    except (InputError, ServiceError) as error:
        print("vqstream:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else SERVICE_FAILED)
