"""`vqstream query`, and the forms in which it prints."""

import csv
import json
import os

import duckdb
import pytest

from support.cli import refusal, run
from support.history import event, write
from vqstream.console.rows import MAX_TABLE_ROWS, csv_lines, json_lines, table_lines
from vqstream.schemas.errors import InputError
from vqstream.schemas.results import Link
from vqstream.streams.queries.database import open_results, run_query

DETAILS = '=1+1, "[red]é"\n\x1b[2J'
SQL = "SELECT time, hour(time) AS hour, channel, details FROM incidents WHERE time = '2026-03-01 18:00:00'"


@pytest.fixture
def results(tmp_path):
    return write(tmp_path, [event(0, details=DETAILS, link=Link("101", "a", "b"))])


def printed(lines, sql):
    with duckdb.connect() as database:
        return "\n".join(lines(*run_query(database, sql)))


def test_every_form_keeps_text_and_utc(results):
    def output(*flags):
        return run("query", SQL, "--results", results, *flags, env=os.environ | {"TZ": "Asia/Kolkata"}).stdout

    time = "2026-03-01T18:00:00Z"
    assert json.loads(output("--json")) == [{"time": time, "hour": 18, "channel": "101", "details": DETAILS}]
    assert list(csv.reader(output("--csv").splitlines(keepends=True), quoting=csv.QUOTE_NONNUMERIC)) == [
        ["time", "hour", "channel", "details"],
        [time, 18, "101", "'" + DETAILS],
    ]
    assert output().splitlines() == [
        "time                  hour  channel  details",
        "--------------------  ----  -------  -----------------------",
        time + r'    18  101      =1+1, "[red]é"\n\x1b[2J',
    ]


def test_refusals_are_one_plain_line(results, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    assert refusal("query", "FROM frames", "--results", empty) == f"vqstream: {empty} holds no results"
    line = refusal("query", "SELECT chanel\nFROM events", "--results", results, "--json")
    assert '"chanel" not found' in line and '"channel"' in line and "^" not in line


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELEC 1", 'syntax error at or near "SELEC"$'),
        (" -- nothing", "the query is empty"),
        ("SELECT '\udce9'", "not UTF-8"),
        ("FROM sql", "sql does not exist"),  # and is no Python variable
        ("SELECT details::INT FROM events", "Could not convert"),
        ("SELECT if(range < 999999, 1, error('late')) FROM range(1000000)", "late"),
    ],
)
def test_a_faulty_query_is_bad_input(results, sql, message):
    with pytest.raises(InputError, match=message), open_results(results) as database:
        list(run_query(database, sql)[1])


def test_a_missing_folder_is_not_called_empty(tmp_path):
    with pytest.raises(InputError, match="typo is not a folder"), open_results(tmp_path / "typo"):
        pass


@pytest.mark.parametrize(
    ("sql", "value"),
    [
        ("['nan'::DOUBLE, 'inf', '-inf', 0.1]", [None, None, None, 0.1]),
        ("MAP {'mse': 'nan'::DOUBLE}", {"mse": None}),
        ("MAP {DATE '2026-03-01': 1.50}", {"2026-03-01": 1.5}),
        ("sum(9007199254740993)", 9007199254740993),
        ("INTERVAL 90 MINUTES", 5400),
        ("TIMESTAMPTZ '2026-03-01 20:00:00.04+02'", "2026-03-01T18:00:00.040000Z"),
        ("TIMESTAMPTZ '2026-03-01 18:00:00Z' AT TIME ZONE 'Europe/Kyiv'", "2026-03-01T20:00:00"),
        ("{'a': true, 'b': 'hi'::BLOB}", {"a": True, "b": "6869"}),
    ],
)
def test_json_is_strict(sql, value):
    assert json.loads(printed(json_lines, f"SELECT {sql} AS x"), parse_constant=pytest.fail) == [{"x": value}]


def test_json_keeps_columns_of_one_name():
    found = json.loads(printed(json_lines, "SELECT 1 AS a, 2 AS a, 3 AS a_1 FROM range(2)"))
    assert found == [{"a": 1, "a_2": 2, "a_1": 3}] * 2


def test_csv_holds_no_formula_and_leaves_numbers_alone():
    sql = """SELECT '+1' AS "=a", '-1' b, '@A1' c, chr(9) || '=1' d, -1.5 e, NULL f, '' g, ['=x'] h, true i"""
    assert printed(csv_lines, sql).split("\n") == [
        '''"'=a","b","c","d","e","f","g","h","i"''',
        """"'+1","'-1","'@A1","'\t=1",-1.5,,"","[""=x""]",true""",
    ]


def test_no_rows():
    forms = [printed(lines, "SELECT 1 AS a WHERE false") for lines in (table_lines, json_lines, csv_lines)]
    assert forms == ["No rows.", "[]", '"a"']


def test_a_table_says_when_it_stops_short():
    assert printed(table_lines, f"FROM range({MAX_TABLE_ROWS})").endswith(" 999")
    assert printed(table_lines, "FROM range(5000)").endswith(
        " 999\nThese are the first 1,000 rows: --csv or --json prints them all."
    )
