"""The manual's examples run, and its lists are complete."""

import re

import duckdb
import pytest

from support.shared import ROOT
from support.video import LOSSLESS, footage, write_clip
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.results import Status
from vqstream.schemas.tables import to_tables
from vqstream.streams import Config, compare, load_config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def quoted(page):
    return set(re.findall(r"`([\w.]+)`", (ROOT / page).read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", ["README.md", "docs/configuration.md"])
def test_the_configuration_loads(page, tmp_path):
    (tmp_path / "chain.toml").write_text(example(page, "toml"))
    assert len(load_config(tmp_path / "chain.toml").channel("news").topology.links) == 3


def test_every_key_column_and_status_is_described():
    sections = [Config.model_fields[name].annotation for name in ("kafka", "results", "tap", "worker")]
    keys = {key for section in (*sections, ChannelSettings) for key in section.model_fields}
    assert keys <= quoted("docs/configuration.md")
    assert {column for table in to_tables([], []).values() for column in table.column_names} <= quoted("docs/tables.md")
    assert set(Status) <= quoted("docs/alignment.md")


def test_the_python_and_sql_examples_agree(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_clip("source.mov", footage(count=30), **LOSSLESS)
    write_clip("coded.mov", footage(count=30)[:28], crf=28)
    exec(example("docs/api.md", "python"))
    psnr, missing = capsys.readouterr().out.split()
    compare("source.mov", "coded.mov", out="results")
    assert missing == "2"
    assert duckdb.sql(example("docs/tables.md", "sql")).fetchall() == [
        ("reference", "processed", 28, pytest.approx(float(psnr)))
    ]
