"""The manual's examples run, and its lists are complete."""

import json
import re
import shlex

import duckdb
import pytest
from typer.main import get_command

from support.cli import run
from support.shared import ROOT
from support.video import LOSSLESS, footage, write_clip
from vqstream.console.app import app
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.events import EventKind
from vqstream.schemas.results import Status
from vqstream.schemas.tables import to_tables
from vqstream.streams import Config, compare, load_config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FOLDERS = ("benchmarks", "console", "deploy", "docs", "operators", "schemas", "streams", "tests")
PATH = re.compile(rf"(?<![\w/.-])(?:\./)?((?:{'|'.join(FOLDERS)})/[\w/.@-]*[\w/])")


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def quoted(page):
    return set(re.findall(r"`([\w.]+)`", (ROOT / page).read_text()))


def commands(page):
    """The arguments of each `vqstream` command in a page's shell examples."""
    shell = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", page.read_text(), re.DOTALL))
    return [shlex.split(line, comments=True) for line in re.findall(r"^[ $]*vqstream (.*)", shell, re.MULTILINE)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_path_that_is_named_exists():
    suffixes = {".py", ".md", ".sql", ".yml", ".yaml", ".toml", ".conf", ".service"}
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*") if file.suffix in suffixes]
    named = {(file, path) for file in [*files, ROOT / "README.md"] for path in PATH.findall(file.read_text())}
    assert (ROOT / "deploy/prometheus/alerts.yml", "docs/reference/failures.md") in named
    assert [(str(file.relative_to(ROOT)), path) for file, path in sorted(named) if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    listed = {ROOT / path for path in re.findall(r"\((docs/[^)#]*\.md)\)", (ROOT / "README.md").read_text())}
    assert listed == set(PAGES[1:])


def test_every_command_and_flag_exists():
    known = get_command(app).commands
    written = [arguments for page in PAGES for arguments in commands(page)]
    assert ["models"] in written
    for name, *arguments in written:
        flags = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {argument for argument in arguments if argument.startswith("--")} <= flags, name


def test_the_guide_s_comparisons_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_clip("source.mov", footage(count=30), **LOSSLESS)
    write_clip("coded.ts", footage(count=30), crf=40)
    plain, chosen, gate = commands(ROOT / "docs/guide/compare.md")
    assert run(*plain).stdout.startswith("j240")
    assert "VMAF" in run(*chosen).stdout
    assert json.loads(run(*gate, status=1).stdout)["missed"]


def test_the_configuration_loads(tmp_path):
    (tmp_path / "chain.toml").write_text(example("docs/guide/monitor.md", "toml"))
    assert len(load_config(tmp_path / "chain.toml").channel("news").topology.links) == 3


def test_every_key_column_kind_and_status_is_described():
    sections = [Config.model_fields[name].annotation for name in ("kafka", "results", "tap", "worker")]
    keys = {key for section in (*sections, ChannelSettings) for key in section.model_fields}
    assert keys <= quoted("docs/reference/configuration.md")
    columns = {column for table in to_tables([], []).values() for column in table.column_names}
    assert columns <= quoted("docs/reference/tables.md")
    assert set(EventKind) <= quoted("docs/reference/alarms.md")
    assert set(Status) <= quoted("docs/reference/alignment.md")


def test_the_python_and_sql_examples_agree(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_clip("source.mov", footage(count=30), **LOSSLESS)
    write_clip("coded.mov", footage(count=30)[:28], crf=28)
    exec(example("docs/reference/api.md", "python"))
    psnr, missing = capsys.readouterr().out.split()
    compare("source.mov", "coded.mov", out="results")
    assert missing == "2"
    assert duckdb.sql(example("docs/reference/tables.md", "sql")).fetchall() == [
        ("reference", "processed", 28, pytest.approx(float(psnr)))
    ]
