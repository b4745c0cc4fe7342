"""Full-reference and one-node models in the join."""

import random
import weakref
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from support.records import Joined, batches, programme, settings
from vqstream.operators import Model, Options, PictureMethod, Score
from vqstream.operators.models.catalogue import MODELS
from vqstream.schemas import InputError, RecordError
from vqstream.schemas.picture import Picture

SOURCE = programme(90)
SHOWN = [*range(30), *[29] * 5, *range(35, 60), *range(64, 90)]
NOTHING = -1


class Witness(PictureMethod):
    """Says which pictures it was given: each has its index as its label."""

    every_frame = looks_ahead = True

    def inspect(self, pairs, area):
        seen = pairs[-1].reference, pairs[-1].processed, pairs[-1].next_reference, pairs[0].reference
        return np.array([NOTHING if picture is None else picture.label for picture in seen] + [np.nan])

    def score(self, window, timebase):
        return Score(float(sum(moment.measures[0] for moment in window)), len(window))

    def pool(self, scores):
        raise NotImplementedError


@pytest.fixture(autouse=True)
def witness(monkeypatch):
    columns = ("due", "shown", "next", "earlier")
    model = Model("witness", 1, "", "", "pictures", lambda _: 2, columns, Options, lambda *_: {}, lambda _: Witness())
    monkeypatch.setitem(MODELS, "witness", model)


class Store:
    def __init__(self, lost=()):
        self._lost, self.fetched, self._planes = lost, [], []

    def __call__(self, batch, at):
        self.fetched.append(key := (batch.node, batch.first + at))
        if key in self._lost:
            raise RecordError("they are gone")
        plane = SOURCE[key[1] if batch.node == "a" else SHOWN[key[1]]].copy()
        self._planes.append(weakref.ref(plane))
        return Picture(plane, None, 8, key[1], 0)

    @property
    def held(self):
        return sum(plane() is not None for plane in self._planes)


def records(**keys):
    return batches("a", SOURCE, **keys), batches("b", [SOURCE[at] for at in SHOWN], **keys)


def test_a_model_sees_the_viewer_s_timeline_with_its_history_and_the_next_reference():
    ours, theirs = records()
    joined = Joined(*ours, *theirs, models=["witness"], pictures=(store := Store()))
    assert joined.statuses == {"matched": 81, "repeated": 5, "missing": 4}
    assert joined.column("witness_due") == list(range(90))
    assert joined.column("witness_shown") == [*range(60), *[NOTHING] * 4, *range(60, 86)]
    assert joined.column("witness_next") == [*range(1, 90), NOTHING]
    assert joined.column("witness_earlier") == [0, 0, *range(88)]
    assert [row.score.value for row in joined.scores] == [sum(range(90)[at : at + 25]) for at in range(0, 90, 25)]
    assert len(store.fetched) == len(set(store.fetched))


@pytest.mark.parametrize("align", ["auto", "timecode", "off"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_depend_neither_on_interleaving_nor_on_checkpoints(align, seed):
    keys = {"models": ["witness", "psnr"], "align": align}
    rng, sides = random.Random(seed), list(records(record_ms=40 + 80 * seed))
    calm, joined = Joined(*sides[0], *sides[1], pictures=Store(), **keys), Joined(pictures=Store(), **keys)
    while sides := [side for side in sides if side]:
        joined.feed(rng.choice(sides).pop(0))
        if rng.random() < 0.3:
            joined.restart()
    for name in ("status", "psnr_mse", *MODELS["witness"].stored_columns):
        assert joined.column(name) == calm.column(name)
    assert joined.scores == calm.scores


def test_a_delay_and_a_long_window_hold_no_pictures():
    ours, theirs = records()
    joined = Joined(*ours, models=["witness"], witness={"window_s": 8}, pictures=(store := Store()))
    assert store.fetched == []
    for record in theirs[:-1]:
        joined.feed(record)
        assert store.held <= 5  # two pairs of history, and the next reference
    assert len(store.fetched) > 100
    store.fetched.clear()
    joined.restart()
    decided = len(joined.frames)
    assert joined.feed(theirs[-1]).scores[0].score.value == sum(range(90))
    assert min(index for node, index in store.fetched if node == "a") == decided - 2


def test_a_lost_picture_costs_its_own_frame_s_result_and_says_why():
    ours, theirs = records()
    joined = Joined(*ours, *theirs, models=["psnr", "j240"], pictures=Store(lost=[("b", 7)]))
    assert joined.column("psnr_mse")[:10] == [0] * 7 + [None, 0, 0]
    assert joined.column("j240_mse")[7] == 0
    first, second, *_ = (row.score for row in joined.scores if row.spec.model == "psnr")
    note = "full-reference models leave out frames without pictures: they are gone"
    assert [(score.frames, note in score.notes) for score in (first, second)] == [(24, True), (20, False)]


def test_pictures_of_two_sizes_are_reported_and_not_fetched():
    ours, theirs = records()
    wider = [replace(record, raster=replace(record.raster, width=64)) for record in theirs]
    joined = Joined(*ours, *wider, models=["psnr"], pictures=(store := Store()))
    assert joined.events[0].details == "news/b extracts at 64x32 but news/a at 32x32: set the channel's raster"
    assert (joined.scores, store.fetched) == ([], [])


def test_a_model_that_asks_for_pictures_and_cannot_take_them_is_reported(monkeypatch):
    ours, theirs = records()
    monkeypatch.setitem(MODELS, "witness", replace(MODELS["j240"], name="witness", needs="pictures"))
    joined = Joined(*ours, *theirs, models=["witness", "j240"], pictures=Store())
    assert (joined.events[0].kind, joined.events[0].details[:17]) == ("mismatch", "witness is faulty")
    assert {row.spec.model for row in joined.scores} == {"j240"}


def test_a_lone_node_is_scored_on_a_link_to_itself():
    keys = {"nodes": ["a"], "models": ["signal"]}
    pictures = [np.kron(picture, np.ones((3, 4), np.uint8)) for picture in SOURCE[:50]]
    joined = Joined(**keys)
    for record in batches("a", [*pictures[:30], None, *pictures[31:]], **keys):
        joined.feed(record).restart()
    assert {row.link for row in joined.rows} == {("news", "a", "a")}
    assert joined.statuses == {"matched": 49, "unseen": 1}
    assert joined.column("signal_luma")[10] == pytest.approx(pictures[10].mean(), abs=0.1)
    assert [row.score.frames for row in joined.scores] == [25, 24]
    with pytest.raises(InputError, match="nodes: j240 compares two nodes"):
        settings(nodes=["a"], models=["signal", "j240"])


def test_a_live_link_spreads_its_catching_up_and_gives_a_file_s_rows():
    """The reference's tap cannot reach Kafka for 11 s, and the processed pictures pile up."""
    source = programme(900)
    shown = {"a": source, "b": [*source[:75], *programme(30, seed=1), *source[105:]]}
    keys, fetched = {"models": ["psnr"], "max_delay_s": 12, "record_ms": 40}, []

    def fetch(batch, at):
        fetched.append(len(live.log))
        return Picture(shown[batch.node][batch.first + at], None, 8, 0, 0)

    live, behind_s = Joined(pictures=fetch, **keys), []
    sent = zip(*(batches(node, each, live=True, **keys) for node, each in shown.items()), strict=True)
    held = []
    for at, (reference, processed) in enumerate(sent):
        held.append(reference)
        released, held = ([], held) if 75 <= at < 350 else (held, [])
        behind_s.append(live.play(*released, processed).join.backlog_s("b"))
        if at % 7 == 0:
            live.restart()
    assert max(behind_s) > 10
    assert behind_s[-2] < 3.2
    before_the_end = Counter(record for record in fetched if record < len(live.log) - 2)
    assert max(before_the_end.values()) <= 2 * 25

    files = Joined(*batches("a", shown["a"], **keys), *batches("b", shown["b"], **keys), pictures=fetch, **keys)
    assert live.frames == files.frames
    assert live.column("psnr_y") == files.column("psnr_y")
    assert live.statuses["matched"] == 870
