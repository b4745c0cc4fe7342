"""Today's code offers all that docs/reference/api.md promised in release 0.1. It may offer more."""

import os
import subprocess
import sys

from support.cli import TIMEOUT_S
from support.samples import broken_promises
from support.shared import ROOT


def test_names_commands_keys_json_statuses_and_columns_are_kept(tmp_path):
    command, env = [sys.executable, "-P", "-m", "support.interface", tmp_path], {"PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=TIMEOUT_S, check=False)
    assert done.returncode == 0, done.stderr
    assert broken_promises("interface.txt", done.stdout.splitlines()) == []
