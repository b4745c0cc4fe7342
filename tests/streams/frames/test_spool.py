"""Pictures that wait in memory, and past a bound on disk."""

import numpy as np

from support.frames import picture_of
from support.video import footage
from vqstream.streams.frames.spool import PictureSpool


def test_a_spool_keeps_in_memory_only_what_fits(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spool, pictures = PictureSpool(memory_bytes=2 * 320 * 270), [picture_of(frame) for frame in footage(count=5)]
    for index, picture in enumerate(pictures[:4]):
        spool.put(index, picture)
    spool.release([0, 2])
    spool.put(4, pictures[4])
    assert [spool.get(index) is pictures[index] for index in (1, 3, 4)] == [True, False, True]
    assert np.array_equal(spool.get(3).chroma, pictures[3].chroma)
    assert [file.name for file in tmp_path.glob("*/*")] == ["3"]
    spool.close()
    assert not any(tmp_path.iterdir())
