"""Publish a pipeline's pictures: python publish_frames.py chain.toml news playout source.mov"""

import sys

import av

from vqstream.streams import FramePublisher, load_config

config, channel, node, path = sys.argv[1:]
with av.open(path) as video:
    stream = video.streams.video[0]
    timing = {"rate": stream.average_rate, "timecode": stream.metadata.get("timecode"), "live": False}
    with FramePublisher(load_config(config), channel=channel, node=node, **timing) as publisher:
        for frame in video.decode(stream):
            publisher.publish(frame)
