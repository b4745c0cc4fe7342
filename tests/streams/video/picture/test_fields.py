"""Interlaced video against its copies."""

import numpy as np
import pytest

from support.broadcast import filtered, source_frames, woven
from support.cli import run
from support.kafka import START
from support.shared import natural_clips
from support.tables import read_tables
from support.video import LOSSLESS, flat, footage, luma, read_clip, true_psnr, write_clip
from vqstream.schemas.picture import Shape
from vqstream.streams import compare
from vqstream.streams.video.picture.fields import FieldSwapDetector, Scan

COUNT = 40


def interlaced(order="tff"):
    """Shot top field first, whatever `order` the flag gives."""
    return filtered(woven(footage("dog_720p2997.mp4", 2 * COUNT, (320, 192))), f"setfield={order}")


def write_interlaced(path, frames):
    return write_clip(path, frames, codec="ffv1")


def swaps(summary):
    return [note for note in summary.notes if "swapped" in note]


@pytest.fixture
def reference(tmp_path):
    return write_interlaced(tmp_path / "25i.mkv", interlaced())


@pytest.mark.parametrize(("mode", "rate"), [("send_frame", 25), ("send_field", 50)])
def test_deinterlaced_copies_are_scored_with_a_note(tmp_path, reference, mode, rate):
    copy = write_clip(tmp_path / "copy.mov", filtered(interlaced(), f"yadif={mode}"), rate=rate, **LOSSLESS)
    summary = compare(reference, copy)
    reference = [frame.to_ndarray() for frame in filtered(interlaced(), "bwdif=send_frame")]
    assert summary.frames["matched"] == COUNT
    assert summary.scores["j240"].value == pytest.approx(true_psnr(reference, read_clip(copy)[:: rate // 25]), abs=0.5)
    assert "reference: deinterlaced with bwdif, keeping the first field of each frame" in summary.notes
    assert not swaps(summary)


@pytest.mark.parametrize("crf", [0, 23, 33])
@pytest.mark.parametrize("lead_in", [0, 80])
def test_a_copy_that_is_only_flagged_progressive_meets_the_fields_it_kept(tmp_path, crf, lead_in):
    frames = [flat(16, (320, 192))] * lead_in + [frame.to_ndarray() for frame in interlaced()]
    reference = write_interlaced(tmp_path / "25i.mkv", filtered(frames, "setfield=tff"))
    copy = write_clip(tmp_path / "copy.mov", frames, crf=crf, preset="veryfast")
    summary = compare(reference, copy)
    assert not any("deinterlaced" in note for note in summary.notes)
    unflagged = write_clip(tmp_path / "unflagged.mkv", frames, codec="ffv1")
    assert summary.scores["j240"].value == compare(unflagged, copy).scores["j240"].value


@pytest.mark.parametrize(
    ("steps", "rate", "words"),
    [
        (["setfield=bff"], 25, "flagged bottom field first, but the motion is top first"),
        (["il=luma_swap=1:chroma_swap=1"], 25, "odd and even lines have changed places"),
        (["yadif=send_field:parity=bff"], 50, "every other frame steps back in time"),
        (["yadif=send_frame:parity=bff"], 25, "each frame shows the second field"),
    ],
)
def test_swapped_fields_are_reported(tmp_path, reference, steps, rate, words):
    copy = write_clip(tmp_path / "copy.mkv", filtered(interlaced(), *steps), rate=rate, codec="ffv1")
    (note,) = swaps(compare(reference, copy))
    assert note.startswith("processed: ") and words in note


@pytest.mark.parametrize("number", range(10))
def test_sound_footage_raises_no_swap(number):
    frames = footage(natural_clips()[number].name, 40, (320, 192))
    for pictures, flag in [*((frames, flag) for flag in Scan), (woven(frames), Scan.TOP_FIRST)]:
        watch = FieldSwapDetector()
        assert {watch.add(luma(each), 8, flag, field_rate=flag is Scan.PROGRESSIVE) for each in pictures} == {None}


def test_an_interlaced_raster_is_scaled_field_by_field(tmp_path):
    frame = flat(50, (320, 192))
    frame[1:192:2] = 200
    path = write_interlaced(tmp_path / "fields.mkv", filtered([frame], "setfield=tff"))
    scaled = source_frames(path, Shape.parse("160x96i"))[0].picture.luma
    assert (np.unique(scaled[::2]).tolist(), np.unique(scaled[1::2]).tolist()) == ([50], [200])


def test_a_ladder_and_a_swap_through_kafka(chain, tmp_path, reference):
    rung = filtered(interlaced(), "yadif=send_field", "scale=160:96")
    files = {
        "playout": reference,
        "ladder": write_clip(tmp_path / "rung.mp4", rung, rate=50, crf=20),
        "router": write_interlaced(tmp_path / "swapped.mkv", interlaced("bff")),
    }
    chain.configure(channels={"news": {"nodes": list(files), "raster": "240x144p"}})
    for node, file in files.items():
        chain.tap(file, node)
    chain.work()
    names = ("--channel", "news", "--set", "nodes=playout,ladder", "--set", "raster=240x144p")
    run("compare", reference, files["ladder"], "--out", tmp_path / "compared", "--start", START, *names)

    stored, compared = read_tables(chain.results), read_tables(tmp_path / "compared")
    for table in ("frames", "scores"):
        assert [row for row in stored[table] if row["to_node"] == "ladder"] == compared[table]
    matched = [row for row in compared["frames"] if row["status"] == "matched"]
    assert len(matched) == COUNT
    for words in ("playout: deinterlaced", "playout: scaled from 320x192 to 240x144", "ladder: scaled from 160x96"):
        assert all(words in str(row["notes"]) for row in matched + compared["scores"])
    assert any("router: the fields are swapped" in str(row["notes"]) for row in stored["frames"])
