"""Where a worker's time goes: the steps of its join and sink in a plain loop, with neither Kafka nor Faust."""

import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from support.live_links import NODES, live_log, loops
from support.markdown import heading, row
from support.records import settings
from vqstream.operators.alarms import ChannelAlarms
from vqstream.operators.join import ChannelJoin
from vqstream.schemas import wire
from vqstream.schemas.results import FrameRows, Position, ResultBatch
from vqstream.streams.store.parquet import parquet_files, row_count

CHANNELS, ROUNDS, ROUND_S = 40, 6, 30
"""The quickest round is reported: other load only adds time."""


class Worker:
    def __init__(self, names):
        channel = settings(nodes=NODES[:2], calibrate="auto", record_ms=1000)
        self._channels = {name: (ChannelJoin(name, channel), ChannelAlarms(name)) for name in names}
        for join, alarms in self._channels.values():
            alarms.watch(channel, join.view)
        self._spent, self._rows, self._offset = Counter(), [], 0

    def feed(self, value, stamp_ms):
        self._offset += 1
        with self._step("Avro"):
            record = wire.decode(value)
        join, alarms = self._channels[record.channel]
        with self._step("The join"):
            rows = join.feed(record, self._offset, stamp_ms)
        with self._step("Alarms"):
            alarms.update(record, rows, str(self._offset))
        if rows:
            with self._step("Avro"):
                batch = ResultBatch(record.channel, "log", Position(self._offset, 0), rows)
                self._rows += wire.decode(wire.encode(batch)).rows

    def flush(self):
        """Each step's µs per frame since the last flush."""
        with self._step("Parquet"):
            list(parquet_files(self._rows))
        frames = sum(row_count(each) for each in self._rows if isinstance(each, FrameRows))
        costs = {step: 1e6 * spent / frames for step, spent in self._spent.items()}
        self._spent, self._rows = Counter(), []
        return costs

    @contextmanager
    def _step(self, name):
        start = time.process_time()
        yield
        self._spent[name] += time.process_time() - start


def main():
    with TemporaryDirectory() as folder:
        nodes = loops(Path(folder))[:2]
    names = [f"channel-{number}" for number in range(CHANNELS)]
    worker, log, rounds = Worker(names), live_log(nodes, names), []
    for until_s in range(ROUND_S, (ROUNDS + 1) * ROUND_S, ROUND_S):
        for due_s, record in log:
            worker.feed(wire.encode(record), round(1000 * due_s))
            if due_s >= until_s:
                break
        rounds.append(worker.flush())
    costs = min(rounds[1:], key=lambda each: sum(each.values()))  # the first holds the links' first locks
    heading("Step", "µs per frame", "Share")
    for step, cost in (*costs.items(), ("All", total := sum(costs.values()))):
        row(step, f"{cost:.0f}", f"{cost / total:.0%}")


if __name__ == "__main__":
    main()
