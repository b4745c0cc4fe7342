"""The `vqstream` entry point: registers the commands, and turns errors into exit statuses."""

import atexit
import gc
import os
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from vqstream.schemas.errors import InputError, ServiceError

from .service import print_failure

BAD_INPUT, SERVICE_FAILED = 2, 3
COMMANDS = (
    *("probe", "compare", "demo", "tap", "worker", "archive", "replay", "query", "report", "serve", "compact"),
    *("transcode", "fit", "votes", "validate", "models"),
)
"""In the order of `--help`. Each is the function of that name, in the module of that name in commands/."""

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for name in COMMANDS:
    command = getattr(import_module(f".commands.{name}", __package__), name)
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)  # or the list cuts each one short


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
    # Our matrices are small, and OpenBLAS's threads spin while they wait for work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # On its way out Python would search every library's objects for cycles, several times: 0.5 s with numba loaded.
    atexit.register(gc.freeze)
    # Records and rows hold no cycles, and a worker keeps thousands for seconds. By default each is searched thrice.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, TextIOWrapper):  # a name that the locale cannot spell must not end a command
        sys.stdout.reconfigure(encoding="utf-8" if sys.stdout.encoding == "ascii" else None, errors="backslashreplace")
    try:
        app(prog_name="vqstream")
    except (InputError, ServiceError) as error:
        print_failure(error)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else SERVICE_FAILED)
