"""From the frame that completes an alarm's condition being handed to its tap, to a consumer receiving the alarm.

Three real taps and a worker, on Apache Kafka. The arguments are the number of faults, a model, and how many other
live links the worker has. With `j240` all settings are the defaults. With `psnr` the pictures travel through Kafka too.
Set VQSTREAM_TEST_KAFKA to use a running broker.
"""

import sys
import time
from contextlib import closing
from math import inf
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from support.cli import wait_until
from support.gauged import cpu_s
from support.kafka import Chain, new_chain
from support.live_links import loops
from support.on_air import RATE, broadcast, spoilt
from support.rig import Rig
from support.video import footage
from vqstream.schemas import wire
from vqstream.streams import load_config
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.topics import prepare_all

NODES = ("playout", "encoder", "transmitter")
KINDS = ("freeze", "black", "low_quality")
CLIPS = ("juggle_720p24.mp4", "city_405p25.mpg", "dog_720p2997.mp4", "bbb_720p25.mp4", "friday_480p30.mp4")
SIZE = (640, 360)
LEAD, PERIOD, LENGTH = 8 * RATE, 47, 22
"""In frames. The period is prime to a record's 5, so that conditions complete at every place in a record."""
LEAST = 12
"""The frames in the default minimum duration."""
THRESHOLD_DB = 25
_TAPS_START_S, _WARM_UP_S = 5, 15
DELAY = 7
"""Frames from each node to the next."""


def programme(length):
    """The clips over and over, mirrored in every other round so that no picture returns within the join's reach."""
    frames = [frame for clip in CLIPS for frame in footage(clip, 150, SIZE)]
    frames += [frame[:, ::-1] for frame in frames]
    return [frames[at % len(frames)] for at in range(length)]


def listen(chain, received, stop):
    with closing(Consumer({"bootstrap.servers": chain.config.kafka.bootstrap, "group.id": "unused"})) as consumer:
        consumer.assign([TopicPartition(chain.topics.alarms, 0, 0)])
        while not stop.is_set():
            if (message := consumer.poll(0.1)) and message.key() == b"news":
                received.append((time.time(), wire.decode(message.value())))


def load(config_file, links, news):
    """In a process of its own, so that it does not hold up the frames."""
    with TemporaryDirectory() as folder:
        kafka = load_config(config_file).kafka
        rig = Rig(Chain(kafka.bootstrap, Path(folder), kafka.topic_prefix), *links, 200, beside={"news": news})
        time.sleep(_TAPS_START_S)
        rig.publish(inf, time.monotonic())


def play(feeds, model, other_links):
    news = {"nodes": NODES, "models": [model], model: {"threshold": THRESHOLD_DB}}
    with new_chain(**news) as chain:
        if other_links:
            links = loops(chain.file.parent)[:2], other_links
            Rig(chain, *links, 200, beside={"news": news})
        prepare_all(Cluster(chain.config.kafka))
        received, stop = [], Event()
        listener = Thread(target=listen, args=(chain, received, stop), daemon=True)
        listener.start()
        worker = chain.spawn("worker")
        wait_until(lambda: "the join holds" in worker.log.read_text())
        if other_links:
            get_context("spawn").Process(target=load, args=(chain.file, links, news), daemon=True).start()
        before_s, started = cpu_s(worker), time.monotonic()
        sent = broadcast(chain, feeds, *["--frames"] * (model == "psnr"))
        print(f"The worker used {(cpu_s(worker) - before_s) / (time.monotonic() - started):.2f} of a core.\n")
        time.sleep(3)
        stop.set()
        listener.join()
        assert worker.poll() is None, worker.log.read_text()
        return sent, received


def main(count=102, model="j240", other_links=0):
    count, lead = int(count), LEAD + _WARM_UP_S * RATE * bool(int(other_links))
    faults = [(KINDS[at % 3], 1 + at % 2, lead + at * PERIOD) for at in range(count)]
    frames, feeds = programme(lead + count * PERIOD + RATE), {}
    for place, node in enumerate(NODES):
        for kind, _, start in (fault for fault in faults if fault[1] == place):
            frames = spoilt(frames, kind, start, LENGTH)
        feeds[node] = frames[:1] * (place * DELAY) + frames
    sent, received = play(feeds, model, int(other_links))

    raised = [(at, alarm) for at, alarm in received if alarm.raised]
    delays = {kind: [] for kind in KINDS}
    for kind, place, start in faults:
        times, fault = sent[NODES[place]][start + place * DELAY :], (kind, *NODES[place - 1 : place + 1])
        found = (item for item in raised if (item[1].kind, *item[1].link[1:]) == fault)
        if item := next((item for item in found if 0 <= item[0] - times[0] < 5 * PERIOD / RATE), None):
            raised.remove(item)
            delays[kind].append(item[0] - times[LEAST - 1])
    print("| Fault | Planted | Alarmed on its link | Median, s | 99th percentile, s | Worst, s |")
    print("|---|---|---|---|---|---|")
    for kind, found in (*delays.items(), ("all", np.concatenate(list(delays.values())))):
        planted = sum(kind in ("all", fault[0]) for fault in faults)
        figures = " | ".join(
            f"{value:.2f}" for value in np.percentile(found if len(found) else [np.nan], [50, 99, 100])
        )
        print(f"| {kind} | {planted} | {len(found)} | {figures} |")
    cleared = {alarm.id for _, alarm in received if not alarm.raised}
    print(f"\nOther alarms: {len(raised)}. Never cleared: {len({alarm.id for _, alarm in received} - cleared)}.")
    for _, alarm in raised:
        print(f"- {alarm.timecode} {alarm.from_node} to {alarm.to_node}: {alarm.kind}, {alarm.details}")


if __name__ == "__main__":
    main(*sys.argv[1:])
