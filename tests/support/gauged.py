"""A worker process that can be asked what it has done, and what that has cost."""

import os
import re
from pathlib import Path
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from .cli import TIMEOUT_S, wait_until


def cpu_s(process):
    """User and system time so far, over all threads: fields 14 and 15 in proc_pid_stat(5)."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(process, kind="VmRSS"):
    """Resident now, or with `VmHWM` at its peak."""
    return int(re.search(rf"{kind}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


class GaugedWorker:
    """Join and sink. Like all of a chain's processes, it is killed when the chain ends."""

    def __init__(self, chain, core=None):
        """`chain` may be a `Release` of one."""
        self.process = chain.spawn("worker", "--role", "join", "--role", "sink")
        if core is not None:
            os.sched_setaffinity(self.process.pid, {core})

    def metrics(self):
        """As they are now: a function that sums a metric over the series that have the given labels."""
        with urlopen(wait_until(self._url)[0], timeout=TIMEOUT_S) as answer:
            families = list(text_string_to_metric_families(answer.read().decode()))
        return lambda name, **labels: sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == f"vqstream_{name}" and labels.items() <= sample.labels.items()
        )

    def stop(self):
        """It writes its last checkpoints and files first."""
        self.process.terminate()
        assert self.process.wait(TIMEOUT_S) == 0, self.process.log.read_text()

    def _url(self):
        assert self.process.poll() is None, self.process.log.read_text()
        return re.search(r"http://127\.0\.0\.1:\d+/metrics", self.process.log.read_text())
