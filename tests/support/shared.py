"""Footage that may not be committed. It lives in `shared/`, beside the checkout, or wherever VQSTREAM_SHARED says."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("VQSTREAM_SHARED", ROOT.parent / "shared"))


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{SHARED / name} is absent")
    return SHARED / name


def natural(name):
    return shared(f"clips/natural/{name}")


def natural_clips():
    return sorted(file for file in shared("clips/natural").iterdir() if file.suffix in (".mp4", ".mpg", ".webm"))
