"""Opening a results folder: which files are read, and what is refused."""

import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyarrow.parquet as pq
import pytest

from support.history import DAY_S, event, score, write
from support.records import START_US
from support.storage import frame_rows
from vqstream.schemas.errors import InputError
from vqstream.streams.queries.database import open_results, run_query

VIEWS = ["worst_minutes", "daily_quality", "incidents", "time_within_threshold"]


def rows(results, sql, **options):
    with open_results(results, **options) as database:
        return list(run_query(database, sql)[1])


@pytest.fixture
def one_sound_day(tmp_path):
    """Three days, of which only 2 March can be read."""
    for day in range(3):
        frames = frame_rows(range(2), start_us=START_US + day * DAY_S * 10**6)
        write(tmp_path, [frames, score(day * DAY_S, 40, threshold=30, within_threshold=True), event(day * DAY_S)])
    for file in tmp_path.glob("*/date=2026-03-0[13]/*/*"):
        file.write_bytes(b"spoilt")
    return tmp_path


@pytest.mark.parametrize("source", ["frames", "scores", "events", *VIEWS])
def test_a_filter_on_time_or_date_opens_no_other_day(one_sound_day, source):
    filters = ["date = '2026-03-02'"]
    if source not in ("daily_quality", "time_within_threshold"):
        filters += [
            "time >= '2026-03-02 18:00' AND time < '2026-03-02 19:00'",
            "time BETWEEN '2026-03-02T20:00:00+02:00' AND '2026-03-02T21:00:00+02:00'",
        ]
    with open_results(one_sound_day) as database:
        for where in filters:
            found = database.sql(f"SELECT date FROM (FROM {source} WHERE {where})").fetchall()
            assert set(found) == {(date(2026, 3, 2),)}, where


def test_a_spoilt_file_is_named_by_its_own_path(one_sound_day):
    with pytest.raises(InputError, match=f"{one_sound_day}/frames/date=2026-03-0[13]/channel=news/"):
        rows(one_sound_day, "FROM frames")


def test_days_can_be_left_out(one_sound_day):
    day = date(2026, 3, 2)
    assert rows(one_sound_day, "SELECT count(*) FROM frames", first_day=day, last_day=day) == [(2,)]
    assert rows(one_sound_day, "FROM frames", first_day=date(2027, 1, 1)) == []


def test_a_filter_on_channel_opens_no_other_channel(tmp_path):
    write(tmp_path, [frame_rows([0], "arts"), frame_rows([1], "news")])
    next(tmp_path.glob("frames/*/channel=arts/*")).write_bytes(b"spoilt")
    assert rows(tmp_path, "SELECT reference_frame FROM frames WHERE channel = 'news'") == [(1,)]


def test_no_row_is_lost_at_midnight(tmp_path):
    midnight_us = START_US + 6 * 3600 * 10**6
    write(tmp_path, [frame_rows([0], start_us=midnight_us + step) for step in (-1, 0)])
    assert rows(tmp_path, "SELECT day(date) FROM frames ORDER BY time") == [(1,), (2,)]


@pytest.mark.parametrize("name", ['it\'s "odd"; --', "r[e]s*l?{s,t}", "back\\slash", "date=x/channel=y/k=1", "é %20"])
def test_any_folder_name_is_only_a_name(tmp_path, name):
    write(tmp_path / "results", [frame_rows([7])])
    write(tmp_path / name, [frame_rows([1])])
    assert rows(tmp_path / name, "SELECT channel, reference_frame FROM frames") == [("news", 1)]


@pytest.mark.parametrize("channel", ["101", "007", "2026-03-01", "NULL", "true"])
def test_a_channel_stays_text(tmp_path, channel):
    write(tmp_path, [frame_rows([0], channel)])
    assert rows(tmp_path, f"SELECT channel FROM frames WHERE channel = '{channel}'") == [(channel,)]


def test_a_table_with_no_files_is_empty_and_has_its_columns(tmp_path):
    full = write(tmp_path / "full", [frame_rows([0]), score(0, 40), event(0)])
    (tmp_path / "bare/events/date=2026-03-01/channel=news").mkdir(parents=True)
    (tmp_path / "bare/events/.DS_Store").touch()
    with open_results(full) as one, open_results(tmp_path / "bare", allow_empty=True) as other:
        for source in ("frames", "scores", "events", *VIEWS):
            assert other.sql(f"FROM {source}").fetchall() == []
            assert other.sql(f"DESCRIBE {source}").fetchall() == one.sql(f"DESCRIBE {source}").fetchall()


def test_a_column_that_an_older_file_lacks_is_null(tmp_path):
    write(tmp_path, [frame_rows([0], j240_mse=1.0, gone_model=5.0)])
    (file,) = tmp_path.glob("frames/*/*/*")
    pq.write_table(pq.ParquetFile(file).read().drop_columns(["certain", "j240_mse"]), file)
    write(tmp_path, [frame_rows([1], j240_mse=2.0)])
    assert rows(tmp_path, "SELECT certain, j240_mse FROM frames ORDER BY time") == [(None, None), (True, 2)]


def test_a_query_can_read_and_write_local_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("results", [frame_rows(range(5000))])
    found = rows("results", "COPY frames TO 'copy.csv'; SELECT reference_frame FROM 'copy.csv'")
    assert found == [(frame,) for frame in range(5000)]


def test_a_query_can_raise_its_own_limits(tmp_path):
    sql = (
        "SET memory_limit = '8GiB'; SET threads = 5; SELECT current_setting('memory_limit'), current_setting('threads')"
    )
    assert rows(tmp_path, sql, allow_empty=True) == [("8.0 GiB", 5)]


def test_no_extension_is_downloaded(tmp_path):
    asked = []

    class Repository(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET  # noqa: N815

    write(tmp_path, [event(0)])
    with HTTPServer(("127.0.0.1", 0), Repository) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        repositories = f"SET custom_extension_repository = '{url}'; SET autoinstall_extension_repository = '{url}';"
        try:
            with open_results(tmp_path) as database:
                database.execute(repositories)  # or the refusals below could be of these settings
            for sql in (f"INSTALL inet FROM '{url}'", "SELECT '127.0.0.1'::INET", f"FROM '{url}/a.parquet'"):
                for automatic in ("", "SET autoinstall_known_extensions = true; SET autoload_known_extensions = true;"):
                    with pytest.raises(InputError):
                        rows(tmp_path, repositories + automatic + sql)
        finally:
            server.shutdown()
    assert asked == []
