"""Exactly-once effect under a long run of faults, with real workers on Apache Kafka."""

import random
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from support.faults import Ordeal, run_ordeal

SEED = 2
FAULTS = {"kill": 50, "join_and_leave": 15, "pause": 15, "restart_broker": 6, "fill_disk": 10, "lose_disk": 10}


def main():
    assert set(FAULTS) == set(Ordeal.FAULTS)
    faults = list(Counter(FAULTS).elements())
    random.Random(SEED).shuffle(faults)
    with TemporaryDirectory() as folder:
        disturbed, calm, records = run_ordeal(Path(folder), faults, SEED, records_per_s=30)
    print(f"{len(faults)} faults during {len(records)} records: {FAULTS}\n")
    print("| Table | Rows when undisturbed | Lost | Doubled or changed |\n|---|---|---|---|")
    for table, rows in calm.items():
        expected, found = (Counter(map(repr, each)) for each in (rows, disturbed[table]))
        print(f"| {table} | {len(rows)} | {(expected - found).total()} | {(found - expected).total()} |")
    sys.exit(disturbed != calm)


if __name__ == "__main__":
    main()
