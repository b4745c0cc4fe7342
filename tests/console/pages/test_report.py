"""`vqstream report`, read in Chromium."""

from dataclasses import replace
from datetime import datetime

import pytest
from selenium.webdriver import ActionChains

from support.browser import PHONE
from support.cli import refusal, run, wait_until
from support.history import LINK, event, score, write
from support.long_day import DIPS, write_day
from vqstream.console.pages import words
from vqstream.console.pages.report import write_report
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import Link
from vqstream.streams.report import channels
from vqstream.streams.report.channels import review

LAST, WHOLE = Link("news", "encoder", "air"), Link("news", "playout", "air")
SPORT = Link("sport", "playout", "encoder")
HOSTILE = """</script><img src=x onerror="document.title='run'"><a href='x'>{{7*7}}%{x}&amp;"""


def at(clock):
    return datetime.fromisoformat(f"2026-03-01T{clock}")


def damaged(row):
    return replace(row, score=replace(row.score, damage_map=[[1, 1, 90], [1, 1, 1], [1, 1, 1]]))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two minutes. The last link of `news` falls to 22 dB for 4 s, and `sport` is sound."""
    rows = [event(20, "tap_drop", seconds=30), event(90, "freeze", "air held a picture", link=LAST, seconds=1)]
    for link in (LINK, LAST, WHOLE, SPORT):
        for second in range(120):
            value = 22 + abs(second - 62) if link in (LAST, WHOLE) and 60 <= second < 64 else 38
            verdict = {"threshold": 30, "within_threshold": value >= 30}
            rows.append(damaged(score(second, value, link=link, parts={"mse": 500 - value}, **verdict)))
    for link, seconds in ((LAST, 4), (WHOLE, 5)):
        fall = event(60, "low_quality", "it fell", link=link, seconds=seconds, model="j240", first_link=link == LAST)
        rows.append(replace(fall, timecode="00:01:00:00"))
    return write(tmp_path_factory.mktemp("results"), rows)


def show(browser, file):
    browser.get(file.as_uri())
    wait_until(lambda: browser.texts(".xtick") or not browser.texts(".timeline"))


def ranges(browser):
    script = "return [...document.querySelectorAll('#channel-news .timeline')].map(chart => chart.layout.xaxis.range)"
    return browser.execute_script(script)


def test_it_leads_with_the_verdict_and_needs_nothing_else(results, browser, tmp_path):
    printed = run("report", "--results", results, "--out", tmp_path / "new/report.html").stdout
    headline = "Low quality (j240) on encoder → air at 00:01:00:00, for 4 s"
    assert printed.splitlines() == [f"news: {headline}", "sport: No incidents"]
    show(browser, tmp_path / "new/report.html")
    assert browser.texts("h2") == [headline, "No incidents"]
    assert browser.texts(".verdict h2 + p")[0] == (
        "It began at 2026-03-01 18:01:00 UTC: it fell. It is the worst of 3 incidents. "
        "The worst j240 score on encoder → air was 22.0 dB at 00:01:02:00, against a median of 38.0 dB, "
        "with the damage heaviest at the top right."
    )
    assert browser.texts("#channel-news .node") == ["playout", "encoder", "air"]
    heads = ["▲Check playout → encoder", "✕Fault encoder → air", "↳Inherited playout → air"]
    assert browser.texts("#channel-news .link-head") == heads
    assert browser.texts(".figures tbody")[1] == "score, dB 22.0 22.0 38.0 38.0 mse 478.0 462.0 462.0 478.0"
    assert "j240, version 1 30 dB 2026-03-01 18:00:00 120 windows" in browser.texts(".settings")[0]
    cells = "[...document.querySelector('.map').children]"
    widths = browser.execute_script(f"return {cells}.map(cell => cell.getBoundingClientRect().width)")
    assert len(browser.texts(".map")) == 8 and (widths[2] / widths[0]) ** 2 == pytest.approx(90, rel=0.01)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert not browser.complaints() and not browser.overflows()
    browser.resize(PHONE)
    wait_until(lambda: not browser.overflows())


def test_timelines_zoom_together_by_timecode(results, browser, tmp_path):
    write_report(results, tmp_path / "report.html", ["news"])
    show(browser, tmp_path / "report.html")
    marks = browser.execute_script("return document.querySelectorAll('.timeline')[1].data[3]")
    assert (marks["x"], marks["text"]) == ([60, 90], ["Low quality (j240)", "Freeze"])
    whole = ranges(browser)
    plot = browser.find_element("css selector", ".nsewdrag")
    ActionChains(browser).click_and_hold(plot).move_by_offset(plot.rect["width"] // 4, 0).release().perform()
    wait_until(lambda: ranges(browser)[2] != whole[2])
    assert ranges(browser) == 3 * [pytest.approx([60, 90.6], abs=1)]
    assert all("00:00:59:00" <= tick <= "00:01:31:00" for tick in browser.texts(".xtick"))
    browser.find_element("css selector", "[data-zoom=all]").click()
    assert ranges(browser) == 3 * [pytest.approx(whole[0])]
    browser.find_elements("css selector", "[data-span]")[-1].click()
    assert all(85 < start < 90 and 91 < end < 96 for start, end in ranges(browser))


def test_the_line_breaks_where_nothing_was_scored(browser, tmp_path):
    write(tmp_path, [score(second, value) for second, value in enumerate([40, 41, None, 20, None, 42, 43])])
    write_report(tmp_path, tmp_path / "report.html")
    show(browser, tmp_path / "report.html")
    line, dots = browser.execute_script("return document.querySelector('.timeline').data.slice(4, 6)")
    assert (line["y"], dots["y"]) == ([40, 41, None, 20, None, 42, 43], [20])


def test_filters_choose_channels_and_times(results):
    assert [found.name for found in review(results, ["sport"], None, None)] == ["sport"]
    news, _ = review(results, [], at("19:01:03+01:00"), at("18:01:30"))
    assert {link.series["j240"].windows for link in news.links} == {27}
    assert news.links[1].series["j240"].worst.value == 23
    assert [one.kind for one in news.incidents] == ["low_quality", "low_quality"]  # they began before the range
    (calm,) = review(results, ["news"], at("18:01:40"), None)
    assert words.verdict(calm).headline == "No incidents"


def test_an_incident_from_an_earlier_day_counts(tmp_path):
    write(tmp_path, [event(0, "silent_node", seconds=8 * 3600)])
    (found,) = write_report(tmp_path, tmp_path / "report.html", [], datetime.fromisoformat("2026-03-02T01:00Z"))
    assert words.verdict(found).headline == "Silent node on playout → encoder, for 8 h"


def test_bad_input_gets_a_plain_message_and_leaves_the_last_report(results, tmp_path):
    out = tmp_path / "report.html"
    out.write_text("the last one")
    assert refusal("report", "--results", tmp_path, "--out", out) == f"vqstream: {tmp_path} holds no results"
    for filters, cause in [
        (([], at("19:00"), None), "has no results in that range of time"),
        (([], None, datetime.fromisoformat("2020-01-01")), "has no results in that range of time"),
        (([], at("19:00"), at("18:00")), "--from must come before --to"),
        (([], datetime.fromisoformat("0001-01-01T00:00+05:00"), None), "the years 1970 to 2200"),
        ((["nwes"],), "did you mean 'news'"),
        ((["' OR true --"],), "choose from news, sport"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_report(results, out, *filters)
    with pytest.raises(InputError, match=r"cannot write .*: Is a directory"):
        write_report(results, tmp_path, ["sport"])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["the last one"]


def test_names_and_messages_stay_text(browser, tmp_path):
    link = Link("news", HOSTILE, "encoder")
    row = score(0, 30, link=link, parts={HOSTILE: 1, "none": float("nan")})
    row = replace(row, timecode=HOSTILE, unit=HOSTILE, spec=ModelSpec(HOSTILE, 1, HOSTILE))
    rows = [replace(row, score=replace(row.score, notes=(HOSTILE,))), score(1, float("inf"), link=link)]
    rows.append(replace(event(0, "low_quality", HOSTILE, link=link, model=HOSTILE), timecode=HOSTILE))
    write_report(write(tmp_path, rows), tmp_path / "report.html")
    show(browser, tmp_path / "report.html")
    for selector in ("h2", ".node", ".incidents .details", ".figures", ".note", ".xtick", ".textpoint"):
        assert HOSTILE in browser.texts(selector)[0], selector
    assert not browser.find_elements("css selector", "img, article a") and not browser.complaints()


@pytest.mark.parametrize(("model", "kept"), [("j240", {1}), ("bt1885c", {99}), ("delta", {1, 99})])
def test_thinning_keeps_what_is_worst_for_the_model(model, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "MAX_POINTS", 10)
    write(tmp_path, [score(second, {41: 1, 42: 99}.get(second, 50), model) for second in range(100)])
    points = review(tmp_path, [], None, None)[0].links[0].series[model].points
    assert {point.value for point in points} == {50, *kept} and len(points) <= 10 and points == sorted(points)


def test_only_the_worst_channels_have_detail_where_there_are_many(results, tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "MAX_SERIES", 3)
    assert [found.detailed for found in write_report(results, tmp_path / "report.html")] == [True, False]
    assert "<code>--channel sport</code>" in (tmp_path / "report.html").read_text()


def test_a_day_stays_under_10_mb_and_shows_every_dip(browser, tmp_path):
    write_report(write_day(tmp_path), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
    show(browser, tmp_path / "report.html")
    drawn = browser.execute_script("""
        const {x, y} = document.querySelectorAll('.timeline')[1].data[4];
        return x.map((second, at) => [second, y[at]]).filter(([, value]) => value < 30)
    """)
    assert dict(drawn) == DIPS
    assert "2,160,000 matched" in browser.texts(".link")[0]
    assert "The worst 1000 of 6,000 are listed" in " ".join(browser.texts("h3"))
