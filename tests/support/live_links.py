"""Live channels that cost nothing to run: half a minute of real features, played in a loop on any number of them."""

from dataclasses import replace
from heapq import merge
from itertools import count, islice
from operator import itemgetter

import av
import numpy as np

from vqstream.operators.extract.extractor import Extractor
from vqstream.schemas.picture import Picture, PictureFormat, Raster

from .records import PAL, START_US, settings
from .shared import natural
from .video import write_clip

NODES = ("playout", "encoder", "recoder", "transmitter")
RATE = 25
LOOP_S = 30
RASTER = Raster(1440, 1080, PAL)
"""Of the broadcast rasters, the one whose `j240` features come nearest to their limit of 400 kbit/s."""

_FORMAT = PictureFormat(RASTER.width, RASTER.height, 16 / 9, 1, 1, 1)
_CLIPS = ("juggle_720p24.mp4", "tears_of_steel_332p24.webm", "city_405p25.mpg", "dog_720p2997.mp4", "bbb_1080p24.mp4")


def loops(folder):
    """Each node's records of one second. The links are H.264, then MPEG-2, then one that changes nothing."""
    h264 = write_clip(folder / "h264.mkv", _source(), preset="superfast", b=4_000_000)
    mpeg2 = write_clip(folder / "mpeg2.mkv", (frame for frame, _ in _decoded(h264)), codec="mpeg2video", b=8_000_000)
    feeds = ((frame, None) for frame in _source()), _decoded(h264), _decoded(mpeg2), _decoded(mpeg2)
    return [list(_tapped(node, feed)) for node, feed in zip(NODES, feeds, strict=True)]


def live_log(nodes, channels, *, record_frames=RATE, delay_s=1):
    """Without end, and in order: when each record is complete, in seconds from the start, and the record.

    Channels start at different places in the loop, and are spread over a second. Each link delays by `delay_s`.
    """
    taps = [
        _played(records, channel, record_frames, skip=at % LOOP_S, start_s=at / len(channels) + place * delay_s)
        for at, channel in enumerate(channels)
        for place, records in enumerate(nodes)
    ]
    return merge(*taps, key=itemgetter(0))


def _source():
    for clip in _CLIPS:
        with av.open(str(natural(clip))) as container:
            for frame in islice(container.decode(video=0), LOOP_S * RATE // len(_CLIPS)):
                yield frame.reformat(RASTER.width, RASTER.height, "yuv420p")


def _decoded(path):
    """Each frame, and its coded size."""
    sizes = {}
    with av.open(str(path)) as container:
        for packet in container.demux(video=0):
            sizes[packet.pts] = packet.size
            yield from ((frame, sizes[frame.pts]) for frame in packet.decode())


def _tapped(node, feed):
    channel = settings(nodes=NODES, calibrate="auto", record_ms=1000)
    tap = Extractor(channel, channel="loop", node=node, run=node, raster=RASTER, live=True, timecode_source="container")
    for at, (frame, size) in enumerate(feed):
        luma = np.frombuffer(frame.planes[0], np.uint8).reshape(RASTER.height, -1)[:, : RASTER.width]
        yield from tap.add(Picture(luma, None, 8, at, 0, size), form=_FORMAT)


def _played(records, channel, record_frames, *, skip, start_s):
    for first in count(0, record_frames):
        second, at = divmod(first, RATE)
        frames = range(first, first + record_frames)
        times_us = [START_US + round(1e6 * start_s) + PAL.duration_us(frame) for frame in frames]
        record = records[(second + skip) % LOOP_S].part(at, at + record_frames)
        moved = replace(
            record, channel=channel, first=first, labels=list(frames), time_us=times_us[0], times_us=times_us
        )
        yield start_s + frames.stop / RATE, moved
