"""The manual's queries run, its readers need no vqstream, and every column has its unit."""

import re
import subprocess
import sys
from dataclasses import replace
from math import log10

import pytest

from support.cli import TIMEOUT_S
from support.history import event, score, write
from support.shared import ROOT
from support.storage import frame_rows
from vqstream.operators.models.catalogue import MODELS, stored_columns
from vqstream.schemas.results import Link, Status
from vqstream.schemas.tables import to_tables
from vqstream.streams.queries.database import open_results

PAGE = (ROOT / "docs/reference/queries.md").read_text()
GUIDE = (ROOT / "docs/guide/query.md").read_text()
WITHOUT_VQSTREAM = "import sys; sys.modules['vqstream'] = None\n"


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE + PAGE, re.DOTALL)


def described(text):
    """For each name in the first cell of a table's row, the other cells of the first such row."""
    rows = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| `")]
    return {
        name: [cell.strip() for cell in cells] for first, *cells in rows[::-1] for name in re.findall("`(.*?)`", first)
    }


def test_the_sql_examples(tmp_path):
    rows = [score(0, 48, parts={"mse": 1}, threshold=30, within_threshold=True), event(0), event(9)]
    rows += [score(60, 28, parts={"mse": 99}, threshold=30, within_threshold=False, seconds=3)]
    with open_results(write(tmp_path, rows)) as database:
        minutes, incidents, share, weeks = (database.sql(sql).fetchall() for sql in examples("sql"))
    assert [row[-1] for row in minutes] == [28, 48]
    assert incidents == [("playout", "encoder", "freeze", 2, 4)]
    assert share == [("news", "playout", "encoder", "j240", 0.25)]
    assert [row[-1] for row in weeks] == [pytest.approx(10 * log10(255**2 / 50))]


@pytest.mark.parametrize("library", ["duckdb", "pandas", "polars"])
def test_other_readers(tmp_path, library):
    (code,) = (code for code in examples("python") if f"import {library}" in code)
    wanted = frame_rows([0], "101", j240_mse=1.0)
    others = [
        replace(frame_rows([1], "101", j240_mse=500.0), status=[Status.LATE]),
        replace(wanted, link=Link("101", "encoder", "encoder")),
        frame_rows([0], "102", j240_mse=500.0),
        frame_rows([25 * 86_400], "101", j240_mse=500.0),
    ]
    write(tmp_path / "results", [wanted, *others])
    write(tmp_path / "results", [frame_rows([2], "101", j240_mse=9.0, acme_score=1.0)])
    command = [sys.executable, "-c", WITHOUT_VQSTREAM + code]
    *link, psnr = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=TIMEOUT_S).split()
    assert (link, float(psnr)) == (["playout", "encoder"], pytest.approx(10 * log10(255**2 / 5)))


def test_every_column_has_its_type_or_unit_and_a_meaning():
    _, common, *sections = (ROOT / "docs/reference/tables.md").read_text().split("\n## ")
    for section, (name, table) in zip(sections, to_tables([], stored_columns()).items(), strict=True):
        assert section.startswith(f"`{name}`")
        cells = described(common + section)
        for column in table.column_names:
            unit, meaning = cells[column]
            assert unit and meaning, column
            assert column not in stored_columns() or re.match(r"dB|levels|index|ratio|0 or 1|DCT-VQM|VMAF", unit)


def test_every_model_has_its_unit_and_direction():
    cells = described((ROOT / "docs/reference/tables.md").read_text().split("## `scores`")[1].split("\n## ")[0])
    words = {True: "Higher", False: "Lower", None: "Neither"}
    for name, model in MODELS.items():
        assert cells[name] == [f"`{model.unit}`", words[model.higher_is_better]]


def test_every_column_of_a_view_is_described(tmp_path):
    known = {*re.findall(r"`(\w+)`", PAGE), *to_tables([], [])["events"].column_names}
    with open_results(tmp_path, allow_empty=True) as database:
        views = database.sql("SELECT view_name FROM duckdb_views WHERE view_name[1] <> '_'").fetchall()
        for (view,) in set(views) - {(table,) for table in to_tables([], [])}:
            assert {view, *database.table(view).columns} <= known
    assert len(views) == 8
