"""The code of release 0.1, taken from git and run with this environment's Python and libraries."""

import io
import subprocess
import sys
import tarfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from .cli import TIMEOUT_S
from .kafka import START
from .kernels import with_kernel_cache
from .shared import ROOT

COMMIT = "109e3b0857ed95ee50a8c43e4e8829e585dce922"
HOME = ROOT / ".release_cache" / COMMIT[:12]
TESTS = HOME / "vqstream/tests"
"""Holds the release's own `support`, once `environment` has been called."""
_PACKAGES = ("console", "operators", "schemas", "streams")


def _unpack(home):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", COMMIT, *_PACKAGES, "tests/support"], capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip(f"this needs a clone that holds commit {COMMIT}")
    home.parent.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=home.parent) as scratch, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        package = Path(scratch, "release/vqstream")
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # absent before Python 3.11.4
        tar.extractall(package)
        (package / "__init__.py").touch()  # a namespace package would take in the checkout's folders too
        with suppress(OSError):  # another process was first
            package.parent.rename(home)


@cache
def environment():
    """In it, `import vqstream` gives the release."""
    if not HOME.exists():
        _unpack(HOME)
    env = with_kernel_cache() | {"PYTHONPATH": str(HOME)}
    origins = f"from importlib.util import find_spec\nfor p in {_PACKAGES}: print(find_spec('vqstream.' + p).origin)"
    found = subprocess.check_output([sys.executable, "-P", "-c", origins], env=env, text=True).splitlines()
    assert found == [str(HOME / "vqstream" / package / "__init__.py") for package in _PACKAGES]
    return env


class Release:
    """The release's commands on a `Chain`'s topics, with the same methods."""

    def __init__(self, chain):
        self._chain = chain
        self.topics, self.entries = chain.topics, chain.entries

    def spawn(self, *arguments, **options):
        program = sys.executable, "-P", "-m", "vqstream.console"
        return self._chain.spawn(*arguments, program=program, env=environment(), **options)

    def run(self, *arguments):
        process = self.spawn(*arguments)
        assert process.wait(TIMEOUT_S) == 0, process.log.read_text()

    def tap(self, source, node, channel="news", *options):
        self.run("tap", source, "--channel", channel, "--node", node, "--start", START, *options)
