"""The `vqstream` command, as a process."""

import io
import json
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from vqstream.console.app import app

VQSTREAM = Path(sys.executable).with_name("vqstream")
TIMEOUT_S = 240
"""Only so that a hang ends."""


def run(*arguments, status=0, **options):
    command = [VQSTREAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, check=False, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def run_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_constant=lambda name: 1 / 0)


def call_json(*arguments):
    """As `run_json`, but in this process, which saves its start. A refusal is an InputError."""
    with redirect_stdout(output := io.StringIO()):
        app([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(output.getvalue(), parse_constant=lambda name: 1 / 0)


def refusal(*arguments, status=2, **options):
    """The one line with which a command refuses."""
    done = run(*arguments, status=status, **options)
    (line,) = done.stderr.splitlines()
    return line


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)
    return result
