"""A worker's CPU time for a link's frame beside release 0.1's, on Apache Kafka with default settings.

The two workers of a pair run at the same time, on the same records, so that other load weighs on both alike.
"""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from support.gauged import cpu_s, memory_mb
from support.kafka import LocalKafka
from support.live_links import RATE, loops
from support.markdown import heading, row
from support.release import Release
from support.rig import rig

WARM_UP_S, MEASURED_S, BACKLOG_S = 45, 30, 1800
"""A link that cannot lock has filled its horizon by then. Any 30 s hold one flush and three checkpoints."""
RECORD_MS = 200


def live(broker, nodes, channels, *, old=False):
    """µs a frame, and peak MB."""
    with rig(broker, nodes, channels, RECORD_MS) as run:
        (worker,) = run.start(None, release=Release(run.chain) if old else None)
        run.publish(WARM_UP_S, started := time.monotonic())
        before = cpu_s(worker.process)
        run.publish(WARM_UP_S + MEASURED_S, started)
        spent, behind = cpu_s(worker.process) - before, worker.metrics()("lag_records", role="join")
        assert behind < 2 * channels * len(nodes) * 1000 / RECORD_MS, "the worker did not keep up"
        return 1e6 * spent / (run.links * RATE * MEASURED_S), memory_mb(worker.process, "VmHWM")


def backlog(broker, nodes, *, old=False):
    with rig(broker, nodes, 1, RECORD_MS) as run:
        (worker,) = run.start(None, release=Release(run.chain) if old else None)
        run.publish(60)
        run.drain([worker])
        time.sleep(4)  # the first flush loads libraries
        before = cpu_s(worker.process)
        run.publish(60 + BACKLOG_S)
        run.drain([worker])
        return 1e6 * (cpu_s(worker.process) - before) / (RATE * BACKLOG_S), memory_mb(worker.process, "VmHWM")


def upside_down(records):
    """As the aligner sees them: another programme."""
    rows = range(384 - 24, -1, -24)
    return [replace(r, signatures=[b"".join(s[at : at + 24] for at in rows) for s in r.signatures]) for r in records]


def together(*jobs):
    with ThreadPoolExecutor() as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def compare(name, link, broker):
    wrong = [link[0], upside_down(link[1])]
    return {
        "live": lambda: together(lambda: live(broker, link, 40), lambda: live(broker, link, 40, old=True)),
        "full": lambda: together(lambda: live(broker, link, 120), lambda: live(broker, link, 12)),
        "backlog": lambda: together(lambda: backlog(broker, link), lambda: backlog(broker, link, old=True)),
        "wrong": lambda: together(lambda: live(broker, wrong, 40), lambda: live(broker, link, 40)),
    }[name]()


CASES = {
    "live": ("40 live links", "Release 0.1"),
    "full": ("120 live links", "12 live links"),
    "backlog": ("One link's backlog of 30 minutes", "Release 0.1"),
    "wrong": ("40 live links that cannot lock", "40 that are locked"),
}


def main(link=None):
    running = os.environ.get("VQSTREAM_TEST_KAFKA")
    with TemporaryDirectory() as folder:
        link = link or loops(Path(folder))[:2]
    heading("Load", "µs a frame", "Peak, MB", "Beside", "Its µs a frame", "Ratio")
    with nullcontext() if running else LocalKafka() as kafka:
        for name in sys.argv[1:] or CASES:
            (cost_us, peak_mb), (other_us, _) = compare(name, link, running or kafka.address)
            load, other = CASES[name]
            row(load, f"{cost_us:.0f}", f"{peak_mb:.0f}", other, f"{other_us:.0f}", f"{cost_us / other_us:.2f}")


if __name__ == "__main__":
    main()
