"""Stops an action before each of its steps in turn. A step is a call to the file system, or a request to S3."""

import fcntl
import os
import signal
import threading
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from vqstream.streams.store import bucket, disk

from .cli import TIMEOUT_S

_CHANGES = [(os, name) for name in ("link", "rename", "unlink", "mkdir", "rmdir", "chown", "fsync")]
_CHANGES += [(disk, "_exchange")]
_LOOKS = [(Path, "iterdir"), (Path, "read_bytes")]


@contextmanager
def _before_step(number, interruption, *, looks):
    steps, thread = count(), threading.current_thread()

    def counted(function, counts=lambda *_: True):
        def step(*arguments, **keywords):
            if threading.current_thread() is thread and counts(*arguments) and next(steps) == number:
                interruption()
            return function(*arguments, **keywords)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in _CHANGES + looks * _LOOKS:
            patch.setattr(owner, name, counted(getattr(owner, name)))
        ask = counted(bucket.Bucket._ask, lambda _, operation: looks or not operation.startswith(("get", "list")))
        patch.setattr(bucket.Bucket, "_ask", ask)
        yield


def killed_at(number, action):
    """Run an action in a child that gets SIGKILL before one of its changes. Returns False where it finished first."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads, which it leaves alone
        child = os.fork()
    if child == 0:
        try:
            with _before_step(number, lambda: os.kill(os.getpid(), signal.SIGKILL), looks=False):
                action()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def overtaken_at(number, action, rival):
    """Pause an action while a rival runs, to its end or until it waits for a lock. Returns whether that came about."""
    started, halted, flock = [], threading.Event(), fcntl.flock

    def announcing_flock(descriptor, how):
        try:
            flock(descriptor, how | fcntl.LOCK_NB)
        except BlockingIOError:
            halted.set()
            flock(descriptor, how)

    def overtake():
        started.append(pool.submit(rival))
        started[0].add_done_callback(lambda _: halted.set())
        assert halted.wait(TIMEOUT_S)

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(fcntl, "flock", announcing_flock)
        with _before_step(number, overtake, looks=True):
            action()
        for future in started:
            future.result(TIMEOUT_S)
    return bool(started)
