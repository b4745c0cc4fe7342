"""Other projects' checking tools."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from .cli import TIMEOUT_S


def objections(tool, *arguments, **options):
    """What a tool from the virtual environment or the path prints when it fails. None where it passes."""
    done = run_tool(tool, *arguments, **options)
    return done.stdout or f"exit status {done.returncode}" if done.returncode else None


def run_tool(tool, *arguments, **options):
    if not (found := shutil.which(tool, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")):
        pytest.skip(f"{tool} is not installed")
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run([found, *arguments], text=True, timeout=TIMEOUT_S, check=False, **streams, **options)
