"""How the join's cost grows: CPU with the length of the stream, and memory with the delay."""

import time
import tracemalloc
from dataclasses import replace
from heapq import merge
from itertools import count, islice

from support.records import PAL, START_US, batches, settings
from support.video import footage, luma
from vqstream.operators.alarms import ChannelAlarms
from vqstream.operators.join import ChannelJoin
from vqstream.schemas import wire

LOOP_FRAMES = 1500


def one_loop(node, noise):
    pictures = [luma(frame) ^ noise for frame in footage("tears_of_steel_332p24.webm", LOOP_FRAMES, (800, 480))]
    return batches(node, pictures, live=True, ending=None)


def endless(records, delay_s):
    """Encoded, so that each record decodes into memory of its own."""
    for turn in count():
        frames = turn * LOOP_FRAMES
        for record in records:
            shift_us = PAL.duration_us(frames) + round(1e6 * delay_s)
            moved = replace(
                record,
                first=record.first + frames,
                time_us=record.time_us + shift_us,
                labels=[(label + frames) % PAL.day for label in record.labels],
                times_us=[time_us + shift_us for time_us in record.times_us],
            )
            yield (moved.time_us - START_US) // 1000, wire.encode(moved)


class Link:
    def __init__(self, sides, delay_s, *, alarms=True):
        channel = settings(max_delay_s=max(30, delay_s))
        self._join, self._alarms = ChannelJoin("news", channel), alarms and ChannelAlarms("news")
        if alarms:
            self._alarms.watch(channel, self._join.view)
        self._log = enumerate(merge(endless(sides[0], 0), endless(sides[1], delay_s)))

    def play(self, seconds):
        """CPU microseconds per frame, decoding included."""
        spent = 0
        for offset, (stamp_ms, value) in islice(self._log, 10 * seconds):
            start = time.process_time()
            rows = self._join.feed(record := wire.decode(value), offset, stamp_ms)
            if self._alarms:
                self._alarms.update(record, rows, str(offset))
            spent += time.process_time() - start
        return 1e6 * spent / (25 * seconds)


def main():
    sides = one_loop("a", 0), one_loop("b", 3)
    old = Link(sides, 2)
    old.play(3600)
    young, bare = Link(sides, 2), Link(sides, 2, alarms=False)
    young.play(60)
    bare.play(60)
    # In turns, so that whatever else the machine is doing falls on both alike.
    turns = [[link.play(30) / 10 for link in (young, old, bare)] for _ in range(10)]
    early, late, unwatched = map(sum, zip(*turns, strict=True))
    print("| Stream time | CPU µs per frame | Ratio |\n|---|---|---|")
    print(f"| 1 to 6 min | {early:.0f} | 1 |\n| 60 to 65 min | {late:.0f} | {late / early:.2f} |")
    print(f"| 1 to 6 min, without alarms | {unwatched:.0f} | {unwatched / early:.2f} |")

    print("\n| Delay, s | Memory held, MB | Ratio to the row above |\n|---|---|---|")
    before = None
    for delay_s in (3, 30, 300):
        tracemalloc.start()
        link = Link(sides, delay_s)
        link.play(delay_s + 60)
        held = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        print(f"| {delay_s} | {held:.1f} | {f'{held / before:.1f}' if before else ''} |")
        before = held


if __name__ == "__main__":
    main()
