"""Exactly-once effect under long runs of faults, with real workers on Apache Kafka: `faults.py [RUN...]`."""

import random
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from support.faults import Ordeal, run_ordeal

SEED = 2
CRASHES = {"kill": 12, "join_and_leave": 4, "pause": 4, "restart_broker": 4, "fill_disk": 3, "lose_disk": 3}
LOST_LOGS = dict.fromkeys(Ordeal.LOST_LOGS, 2) | {"kill": 2}
RUNS = {
    "crashes": (1, CRASHES),
    "crashes-on-three": (3, CRASHES),
    "lost-logs": (1, LOST_LOGS),
    "lost-logs-on-three": (3, LOST_LOGS),
}
"""Each run's number of brokers, and its faults."""
OF_FRAMES = ("frames", "scores")
"""A join that starts afresh forgets its last offset and the controller's window. These tables depend on neither."""


def measure(name):
    """Returns whether it passed."""
    brokers, counts = RUNS[name]
    faults = list(Counter(counts).elements())
    random.Random(SEED).shuffle(faults)
    with TemporaryDirectory() as folder:
        disturbed, calm, records = run_ordeal(Path(folder), faults, SEED, records_per_s=30, brokers=brokers)
    print(f"\n{name}: {len(faults)} faults during {len(records)} records: {counts}\n")
    print("| Table | Rows when undisturbed | Absent or changed | Added or changed | Doubled |\n|---|---|---|---|---|")
    passed, differences = True, []
    for table, rows in calm.items():
        expected, found = (Counter(map(repr, each)) for each in (rows, disturbed[table]))
        doubled = sum(count - max(1, expected[row]) for row, count in found.items() if count > max(1, expected[row]))
        print(f"| {table} | {len(rows)} | {(expected - found).total()} | {(found - expected).total()} | {doubled} |")
        if table in OF_FRAMES or doubled:
            differences += (
                [*(expected - found)][:3] + [*(found - expected)][:3] + [r for r in found if found[r] > 1][:3]
            )
        passed &= expected == found if counts is CRASHES or table in OF_FRAMES else not doubled
    print(*differences, sep="\n", file=sys.stderr)
    return passed


def main():
    assert set(CRASHES) == set(Ordeal.FAULTS)
    sys.exit(not all(list(map(measure, sys.argv[1:] or RUNS))))


if __name__ == "__main__":
    main()
