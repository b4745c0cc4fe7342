"""The laws, against their formulas and against encoders whose curves are known."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqstream.operators.control.controller import Controller, ControllerState
from vqstream.operators.control.laws import Measurement
from vqstream.operators.control.rate import RateLaw
from vqstream.operators.control.settings import LawSettings, parse_band, parse_rate
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas import InputError

BAND = (0.97, 0.98)


def controller(model="ms-ssim", state=None, **keys):
    return Controller(LawSettings.read({"band": BAND} | keys), model, state)


def encoder(loss, kbit_per_s=2000, gain=1.2, elasticity=0.9):
    """What it gives at each quantiser, which starts as 1."""
    return lambda quantiser: Measurement(1 - min(loss * quantiser**gain, 0.9), kbit_per_s / quantiser**elasticity)


def close_the_loop(control, windows):
    quantiser, applied, seen = 1, 1, []
    for code in windows:
        verdict = control.decide(window := code(quantiser), applied)
        quantiser *= (applied := verdict.quantiser_multiplier or 1)
        seen.append((window, verdict))
    return seen


def reasons(seen):
    return [verdict.reason for _, verdict in seen]


@pytest.mark.parametrize(("quality", "mbps", "reason"), [(0.8955, 1.5, "low"), (0.9112, 4.3, "high")])
def test_the_published_law_by_its_equations(quality, mbps, reason):
    """Class 3 has a = 0.0139 and a band of 0.9009 to 0.9106. P pictures have α = 0.707143 and β = 0.594286."""  # noqa: RUF002
    verdict = controller(law="published", band=None).decide(Measurement(quality, 1000 * mbps))
    u = math.exp(((0.9009 + 0.9106) / 2 - quality) / 0.0139)
    assert (verdict.reason, verdict.band_low, verdict.band_high) == (reason, 0.9009, 0.9106)
    assert verdict.new_kbit_per_s == pytest.approx(1000 * mbps * u)
    assert verdict.quantiser_multiplier == pytest.approx(min(0.707143 / (u - 0.594286), 4))


def test_the_published_tables_can_be_replaced():
    sport = {"name": "sport", "a": 0.02, "b": 0.9, "low": 0.92, "high": 0.94}
    control = controller(law="published", band=None, classes=[sport], alpha=1, beta=0)
    verdict = control.decide(Measurement(0.91, 1000))
    assert (verdict.new_kbit_per_s, verdict.quantiser_multiplier) == pytest.approx((1000 * math.e, 1 / math.e))
    assert control.decide(Measurement(0.93, 2700))[::5] == ("in_band", None)


@given(
    st.sampled_from(["learnt", "published"]),
    st.lists(st.tuples(st.floats(0, 1), st.floats(1, 1e6)), min_size=1, max_size=8),
    st.floats(1.1, 10),
)
def test_no_verdict_passes_a_limit(law, windows, step):
    control, applied = controller(law=law, min_kbit_per_s=500, max_kbit_per_s=8000, max_step=step), 1
    for quality, rate in windows:
        verdict = control.decide(Measurement(quality, rate), applied)
        applied, new = verdict.quantiser_multiplier or 1, verdict.new_kbit_per_s or rate
        assert 1 / step - 1e-9 <= applied <= step + 1e-9 and 1 / step - 1e-9 <= new / rate <= step + 1e-9
        assert min(500, rate) - 1e-6 <= new <= max(8000, rate) + 1e-6


@given(st.floats(0.004, 0.15), st.floats(0.9, 1.6), st.floats(0.6, 1.3))
def test_the_learnt_law_is_in_band_by_the_third_window(loss, gain, elasticity):
    seen = close_the_loop(controller(), [encoder(loss, 2000, gain, elasticity)] * 6)
    assert reasons(seen)[2:] == ["in_band"] * 4


def test_it_learns_a_curve_unlike_its_first():
    scenes = [encoder(loss, gain=2.6, elasticity=0.5) for loss in (0.08, 0.008) * 5 for _ in range(5)]
    seen = reasons(close_the_loop(controller(state=(state := ControllerState())), scenes))
    assert (state.curve.gain, state.curve.elasticity) == pytest.approx((2.6, 0.5), rel=0.02)
    assert seen[1] != "in_band" and seen[-5:] == ["high", *["in_band"] * 4]


def test_j240_is_steered_in_decibels():
    seen = close_the_loop(
        controller("j240", band=(36, 38)), [lambda q: Measurement(30 - 14 * math.log10(q), 1e3 / q)] * 4
    )
    assert reasons(seen)[0] == "low" and reasons(seen)[2:] == ["in_band"] * 2


@pytest.mark.parametrize("law", ["learnt", "published"])
@pytest.mark.parametrize(("loss", "limit", "rate"), [(0.2, "max_kbit_per_s", 3000), (0.001, "min_kbit_per_s", 1200)])
def test_a_band_out_of_reach_is_reported_and_the_rate_stays_at_its_limit(law, loss, limit, rate):
    for window, verdict in close_the_loop(controller(law=law, **{limit: rate}), [encoder(loss)] * 8)[2:]:
        assert verdict.reason == "unreachable" and limit in verdict.details
        assert (window.kbit_per_s, verdict.new_kbit_per_s) == pytest.approx((rate, rate), rel=0.02)


def test_a_limit_outranks_the_band():
    verdict = controller(max_kbit_per_s=1000).decide(Measurement(0.975, 1500))
    assert (verdict.reason, verdict.new_kbit_per_s) == ("rate_limit", pytest.approx(1000))


def test_black_does_not_wind_up_the_quantiser():
    scene, black = [encoder(0.025)] * 2, [lambda quantiser: Measurement(1, 30)] * 10
    assert (
        reasons(close_the_loop(controller(), scene + black + scene))
        == ["in_band"] * 2 + ["flat"] * 10 + ["in_band"] * 2
    )


def test_the_rate_law_makes_up_for_what_it_overspent():
    law, quantiser, rates = RateLaw(1000, window_s=1.6), 1, []
    for complexity in [3000] * 6 + [500] * 6 + [2000] * 7:
        rates.append(complexity / quantiser**0.9)
        law.spend(rates[-1], 1.6)
        quantiser *= law.multiplier(rates[-1])
    assert sum(rates) / len(rates) == pytest.approx(1000, rel=0.02)


def test_rates_and_bands_as_people_type_them():
    assert {parse_rate(text) for text in ("2.5M", "2,5 Mbit/s", "2500k", "2500 kbps", "2500000")} == {2.5e6}
    assert parse_band("0,97 : .98") == BAND
    for parse, text in ((parse_rate, "2,500k"), (parse_rate, "2.5"), (parse_band, "0.98:0.97"), (parse_band, "nan:1")):
        with pytest.raises(InputError):
            parse(text)


@pytest.mark.parametrize(
    ("models", "control", "cause"),
    [
        (["j240"], {}, "needs a band"),
        (["j240"], {"band": BAND}, "j240 is in dB"),
        (["j240"], {"law": "published"}, "the published classes are for MS-SSIM"),
        (["ms-ssim"], {"band": [36, 38]}, "never passes 1"),
        (["bt1885c"], {"band": BAND}, "control needs one of ms-ssim, rr-ms-ssim, j240"),
        (["ms-ssim"], {"band": BAND, "node": "a"}, "control.node"),
        (["ms-ssim"], {"band": BAND, "min_kbit_per_s": 900, "max_kbit_per_s": 800}, "is above max_kbit_per_s"),
    ],
)
def test_an_impossible_setting_is_refused(models, control, cause):
    with pytest.raises(InputError, match=cause):
        ChannelSettings.read({"nodes": ["a", "b"], "models": models, "control": control})
