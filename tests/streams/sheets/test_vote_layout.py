"""Tables with one vote on each row: read by their headings, or refused."""

import numpy as np
import pandas as pd
import pytest

from support.cli import call_json
from vqstream.schemas import InputError

CLIPS, VIEWERS = 6, 4
RATINGS = np.random.default_rng(0).integers(1, 6, (CLIPS, VIEWERS))


@pytest.fixture
def ratings():
    """As AVRateNG stores them. Each viewer has a playlist in another order, and `video_ID` is the place in it."""
    rows = [
        (RATINGS[clip, user], "radio", f"2026-03-01 10:0{user}:0{clip}", user + 1, (clip + user) % CLIPS, f"c{clip}")
        for user in range(VIEWERS)
        for clip in range(CLIPS)
    ]
    return pd.DataFrame(rows, columns=["rating", "rating_type", "timestamp", "user_ID", "video_ID", "video_name"])


@pytest.fixture
def votes(tmp_path):
    def votes(table, *options):
        table.to_csv(tmp_path / "votes.csv", index=False)
        return call_json("votes", tmp_path / "votes.csv", "--screen", "off", *options)

    return votes


def assert_right(result):
    assert [clip["mos"] for clip in result["clips"]] == pytest.approx(RATINGS.mean(axis=1))
    assert [clip["votes"] for clip in result["clips"]] == [VIEWERS] * CLIPS


def test_a_clip_is_known_by_its_name_and_not_by_its_place(votes, ratings):
    assert_right(result := votes(ratings))
    assert [clip["video_name"] for clip in result["clips"]] == [f"c{clip}" for clip in range(CLIPS)]


def test_a_viewer_s_registration_is_no_vote(votes, ratings):
    registered = ratings.drop_duplicates("user_ID").assign(rating=-1, rating_type="user_registered", video_name="")
    assert_right(votes(pd.concat([registered, ratings])))


def test_answers_to_two_questions_are_not_averaged(votes, ratings):
    both = pd.concat([ratings.assign(rating=1, rating_type="sound"), ratings])
    with pytest.raises(InputError, match="choose one of 'sound', 'radio' with --question"):
        votes(both)
    with pytest.raises(InputError, match="'speed' is not among 'sound', 'radio'"):
        votes(both, "--question", "speed")
    assert_right(votes(both, "--question", "Radio"))


@pytest.mark.parametrize("kept", [1, 0.7])
@pytest.mark.parametrize("viewers_named", [False, True])
@pytest.mark.parametrize(
    ("headings", "lacking"),
    [
        ("clip judge rating", "'viewer'"),
        ("clip viewer mark", "'vote'"),
        ("film viewer mark", "'clip' or 'vote'"),
        ("film viewer rating", "'clip'"),
        ("clip judge mark", "'viewer' or 'vote'"),
        ("film judge mark", "'clip' or 'viewer' or 'vote'"),
        ("V1 V2 V3", "'clip' or 'viewer' or 'vote'"),
    ],
)
def test_unknown_headings_are_refused(votes, ratings, headings, lacking, viewers_named, kept):
    table = ratings.assign(user_ID="p" + ratings.user_ID.astype(str)) if viewers_named else ratings
    table = table[["video_name", "user_ID", "rating"]].sample(frac=kept, random_state=0)
    with pytest.raises(InputError, match=f"no column is called {lacking}(:| among)"):
        votes(table.set_axis(headings.split(), axis=1))


def test_two_columns_that_may_be_the_vote_are_refused(votes, ratings):
    with pytest.raises(InputError, match="'score' and 'rating' differ"):
        votes(ratings.assign(score=ratings.video_ID))


@pytest.mark.parametrize("names", ["ann bob cy di", "ann_score bob_score cy_score di_score", "s1 s2 s3 s4"])
def test_a_row_for_each_clip_may_repeat_its_labels(votes, names):
    table = pd.DataFrame(RATINGS, columns=names.split())
    clips = pd.DataFrame({"film": list("aaabbb"), "setting": list("xyzxyz")})
    assert_right(votes(pd.concat([clips, table], axis=1)))
    twice = pd.concat([pd.DataFrame({"clip": list("abcdef")}), table], axis=1)
    assert_right(votes(pd.concat([twice, twice])))
