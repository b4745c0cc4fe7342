"""The extract role on a log in memory: its features, its restarts, and bad frames."""

from dataclasses import replace
from itertools import chain

import pytest

from support.frames import chunks, cut, picture_of
from support.records import Joined, settings
from support.video import footage
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.extract.reassembly import ChunkFault
from vqstream.schemas import RecordError, wire
from vqstream.schemas.features import FeatureBatch
from vqstream.streams.frames.fetcher import FrameFetcher
from vqstream.streams.kafka.reader import Entry
from vqstream.streams.pipeline.extraction import LogExtraction

KEYS = {"models": ["j240", "signal", "psnr"], "calibrate": "auto"}
FRAMES = 40


@pytest.fixture
def pictures():
    return [picture_of(frame, at, first_label=17) for at, frame in enumerate(footage(count=FRAMES, size=(128, 72)))]


class Extracted:
    def __init__(self, frames, restart_every=None, **keys):
        self.log, self.results = list(chain(*frames)), []
        self.fetcher = FrameFetcher(lambda _, offsets: [(at, self.log[at]) for at in offsets])
        channels = {"news": settings(**KEYS | keys)}
        self.extraction = LogExtraction(channels, 0, self.fetcher, None)
        for offset, chunk in enumerate(self.log):
            self.results += self.extraction.feed(Entry(0, offset, 0, b"news", None), chunk)
            if restart_every and offset % restart_every == 0:
                saved = wire.decode(wire.encode(self.extraction.checkpoint("log", offset + 1)))
                self.extraction = LogExtraction(channels, 0, self.fetcher, saved)
        self.batches = [wire.decode(wire.encode(each)) for each in self.results if isinstance(each, FeatureBatch)]
        self.faults = [each.reason for each in self.results if isinstance(each, ChunkFault)]


def by_frame(batches):
    return [
        (
            *(batch.first + at, batch.labels[at], batch.times_us[at], batch.signatures[at], batch.profiles.get(at)),
            {spec: payloads[at] for spec, payloads in batch.features.items()},
        )
        for batch in batches
        for at in range(len(batch.labels))
    ]


@pytest.mark.parametrize("codec", ["raw", "ffv1"])
def test_features_equal_those_of_a_tap(pictures, codec):
    frames = chunks("a", pictures, codec)
    names = {"channel": "news", "node": "a", "run": "run", "live": False, "timecode_source": "container"}
    tap = Extractor(settings(**KEYS), raster=frames[0][0].header.raster, **names)
    tapped = [batch for picture in pictures for batch in tap.add(picture)] + tap.flush()
    assert by_frame(Extracted(frames).batches) == by_frame(tapped)


def another_size(frame):
    header = frame[0].header
    return [replace(chunk, header=replace(header, raster=replace(header.raster, width=64))) for chunk in frame]


def from_the_future(frame):
    return replace(frame[0], header=replace(frame[0].header, index=10**6))


FAULTS = {
    "missing": (lambda frame: frame[::2], "only 2 of its 3 chunks came"),
    "all missing": (lambda frame: [], None),
    "checksum": (lambda frame: [replace(frame[0], data=frame[0].data[::-1]), *frame[1:]], "its checksum is wrong"),
    "short": (lambda frame: [replace(frame[0], data=b""), *frame[1:]], "but it declares"),
    "long": (lambda frame: [*frame[:2], replace(frame[2], data=bytes(50_000))], "hold more than"),
    "header": (another_size, "its payload is not 64x72 yuv420p in ffv1"),
    "not video": (lambda frame: cut(frame[0].header, frame[0].packing, bytes(300), 3), "its payload is not 128x72"),
}
HARMLESS = {
    "doubled": (lambda frame: [frame[0], *frame], ["chunk 0 came twice"]),
    "doubled last": (lambda frame: [*frame, frame[2]], ["chunk 2 came again"]),
    "reordered": (lambda frame: frame[::-1], []),
    "stray": (lambda frame: [frame[0], from_the_future(frame), *frame[1:]], ["only 1 of its 3 chunks came"]),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("index", [0, 20])
def test_a_bad_frame_costs_that_frame_alone_and_is_reported(pictures, fault, index):
    spoil, reason = FAULTS[fault]
    frames = chunks("b", pictures, "ffv1")
    frames[index] = spoil(frames[index])
    extracted = Extracted(chunks("a", pictures) + frames, models=["psnr"])
    assert [each.startswith(f"frame {index} of news/b: ") and reason in each for each in extracted.faults] == (
        [True] if reason else []
    )
    joined = Joined(*extracted.batches, models=["psnr"], pictures=extracted.fetcher.picture)
    assert joined.pairs == [(at, at) for at in range(FRAMES) if at != index]
    assert joined.column("psnr_mse").count(0) == FRAMES - 1
    assert joined.incidents == [("bad_frame", 1)]


@pytest.mark.parametrize("fault", HARMLESS)
def test_a_frame_that_can_be_put_together_is_kept(pictures, fault):
    spoil, reasons = HARMLESS[fault]
    frames = chunks("a", pictures[:8])
    extracted = Extracted([*frames[:4], spoil(frames[4]), *frames[5:]])
    assert by_frame(extracted.batches) == by_frame(Extracted(frames).batches)
    assert all(reason in fault for reason, fault in zip(reasons, extracted.faults, strict=True))


@pytest.mark.parametrize("every", [1, 7])
def test_a_restart_anywhere_changes_no_byte(pictures, every):
    frames = chunks("a", pictures, "ffv1")
    for at, (spoil, _) in enumerate([*FAULTS.values(), *HARMLESS.values()]):
        frames[2 + 3 * at] = spoil(frames[2 + 3 * at])
    log = [*frames[:-1], *chunks("a", pictures[:5], run="second"), frames[-1]]
    calm = Extracted(log)
    assert Extracted(log, restart_every=every).results == calm.results
    assert "run run is over" in calm.faults[-1]


def test_frames_that_a_publisher_dropped_are_not_blamed_on_the_topic(pictures):
    frames = chunks("a", pictures[:8])
    frames[3:6] = [[replace(chunk, header=replace(chunk.header, dropped=2)) for chunk in frames[5]]]
    assert Joined(*Extracted(frames).batches).incidents == [("tap_drop", 2)]


def test_a_frame_past_the_buffer_s_bound_is_never_held():
    extracted = Extracted(chunks("a", [picture_of(footage(count=1, size=(1280, 720))[0])])[:1], max_buffer_mb=1)
    assert extracted.faults == ["frame 0 of news/a: its picture takes 1.4 MB, past max_buffer_mb = 1"] * 3
    assert extracted.extraction.checkpoint("log", 3).channels == {}


def test_a_chunk_of_an_unknown_node_is_refused(pictures):
    with pytest.raises(RecordError, match="news/c is not in this worker's configuration"):
        Extracted(chunks("c", pictures[:1]))
