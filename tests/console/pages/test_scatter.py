"""`validate --plot` in Chromium."""

from support.browser import PHONE
from support.cli import call_json

MARKUP = "<img src=x onerror=alert(1)>"


def test_each_metric_has_its_clips_its_outliers_and_its_curve(browser, tmp_path):
    rows = [f"</script>{at},{at},{at * 7 % 12},{1 + at / 4 + (at == 5)},0.5" for at in range(12)]
    (tmp_path / "scores.csv").write_text("\n".join([f"clip,psnr,{MARKUP},mos,ci95", *rows]))
    call_json("validate", tmp_path / "scores.csv", "--plot", tmp_path / "plot.html")
    browser.get((tmp_path / "plot.html").as_uri())
    assert browser.texts("h4") == ["psnr 12 clips", f"{MARKUP} 12 clips"]
    assert browser.texts(".xtitle") == ["psnr", MARKUP]
    traces = browser.find_element("css selector", ".scatter").find_elements("css selector", ".scatterlayer .trace")
    assert [len(trace.find_elements("css selector", ".point")) for trace in traces] == [11, 1, 0]
    assert traces[2].find_elements("css selector", ".js-line")
    assert not browser.complaints()
    browser.resize(PHONE)
    browser.refresh()
    assert not browser.overflows()
