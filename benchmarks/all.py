"""Prints the tables of docs/benchmarks.md up to "Sizing". It takes about 30 minutes, on two quiet cores."""

import shutil
import subprocess
import sys
from pathlib import Path

if not shutil.which("ffmpeg"):
    sys.exit("the benchmarks need the `ffmpeg` command on the PATH, as a peer")
failed = False
for name in ("kernels", "vectors", "commands", "join_cost", "workers", "steps"):
    print(f"\n## {name}.py", flush=True)
    failed |= subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=False).returncode != 0
sys.exit(failed)
