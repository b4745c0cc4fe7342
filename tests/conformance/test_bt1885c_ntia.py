"""Model C against the results of NTIA's own program, within the tolerances that come with them."""

import json
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from support import synthetic_pairs
from support.bt1885 import Link, picture
from vqstream.operators.models.bt1885c.features import SHIFTS
from vqstream.operators.models.bt1885c.parameters import vqm
from vqstream.schemas import Timebase
from vqstream.streams import compare

EXPECTED = json.loads(Path(__file__).with_name("model_c_expected.json").read_text())
TOLERANCES = EXPECTED["suggested_tolerances"]


class Case(NamedTuple):
    name: str
    files: list
    link: Link
    timebase: Timebase

    @property
    def expected(self):
        return EXPECTED["pairs"][self.name]["all_pixel_ati"]

    def approx(self, value, term="vqm"):
        tied = self.name == "blocks_625" and term in ("vqm", "hv_loss", "hv_gain")
        tolerance = TOLERANCES["blocks_625_hv_terms_and_vqm" if tied else "five_block_parameters_and_all_pixel_ati"]
        return pytest.approx(value, abs=tolerance, rel=0)


@pytest.fixture(scope="module", params=synthetic_pairs.PAIRS)
def case(request, tmp_path_factory):
    name, folder = request.param, tmp_path_factory.mktemp("ntia")
    pair, files, sides = synthetic_pairs.PAIRS[name], [], []
    for side, digest in EXPECTED["pairs"][name]["sha256"].items():
        frames = synthetic_pairs.frames(pair, processed=side == "processed")
        sides.append([picture(frame.y, frame[1:]) for frame in frames])
        files.append(folder / f"{side}.y4m")
        assert synthetic_pairs.write_y4m(files[-1], pair, ((each.luma, *each.chroma) for each in sides[-1])) == digest
    timebase = Timebase(Fraction(pair.fps))
    yield Case(name, files, Link("bt1885c", *sides, timebase), timebase)
    for file in files:
        file.unlink()


def test_results_equal_ntia_s(case):
    """One test, so that each pair is generated once however the tests are shared among processes."""
    check_compare(case)
    check_every_shift_s_history(case)
    if not case.expected["weighted"]["ati_error"]:
        check_running_score(case)


def check_compare(case):
    summary = compare(*case.files, models=["bt1885c"], settings={"align": "off", "calibrate": "off"})
    score = summary.scores["bt1885c"]
    for term, value in case.expected["weighted"].items():
        assert score.parts[term] == case.approx(value, term), term
    assert score.value == case.approx(case.expected["vqm"])
    assert [score.parts["shift_down"], score.parts["shift_right"]] == case.expected["shift_down_right"]
    with_random_ati = EXPECTED["pairs"][case.name]["reference"]["vqm"]
    assert score.value == pytest.approx(with_random_ati, abs=TOLERANCES["vqm_with_random_ati_against_all_pixel_vqm"])
    assert not [note for note in summary.notes if "bt1885c" in note]


def check_every_shift_s_history(case):
    history = vqm(case.link.method.histories(case.link.pairs, case.timebase))
    assert history[:, -1] == case.approx(np.array(case.expected["last_vqm_by_shift"]))
    assert history.mean(axis=1) == case.approx(np.array(case.expected["mean_vqm_by_shift"]))
    chosen = SHIFTS.index(tuple(case.expected["shift_down_right"]))
    assert history[chosen] == case.approx(np.array(case.expected["vqm_history"]))


def check_running_score(case):
    """Sliding windows give NTIA's running score at its shift. Their ATI covers other frames, so must be 0 here."""
    chosen, fps = SHIFTS.index(tuple(case.expected["shift_down_right"])), case.timebase.nominal
    for end in range(5, 9):
        history = vqm(case.link.method.histories(case.link.pairs[(end - 5) * fps : end * fps], case.timebase))
        assert history[chosen, -1] == case.approx(case.expected["vqm_history_window_5s"][2 * end - 1])
