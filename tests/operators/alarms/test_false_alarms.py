"""Good encodes of natural clips alarm nobody."""

from support.on_air import faultless
from support.shared import natural_clips
from support.video import footage


def test_no_false_alarm_with_default_settings(tmp_path):
    clips, found = natural_clips(), {}
    for clip in clips:
        frames = footage.__wrapped__(clip.name, 125)
        joined = faultless(frames, tmp_path / "coded.mkv", crf=23, preset="veryfast")
        assert len(joined.pairs) == len(frames)
        found[clip.name] = joined.raised + joined.incidents
    assert found == {clip.name: [] for clip in clips} != {}
