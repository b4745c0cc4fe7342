"""A merge whose sources cannot be deleted at once: it is finished later, and readers see each row once meanwhile."""

import base64
import errno
import hashlib
import json
import re
from io import BytesIO
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
from botocore.awsrequest import AWSResponse

from support.shared import ROOT
from support.storage import InBucket, OnDisk, frame_rows
from vqstream.schemas.errors import ServiceError
from vqstream.streams.queries.database import open_results
from vqstream.streams.store import bucket, disk
from vqstream.streams.store.compaction import compact
from vqstream.streams.store.parquet import parquet_files

HOME = "frames/date=2026-03-01/channel=news"


def filled(place):
    for frame in range(3):
        ((_, data),) = parquet_files([frame_rows([frame])])
        place.folder.write(f"{HOME}/{frame}.parquet", data)
    return place


def queried(place, sql="SELECT reference_frame FROM frames ORDER BY ALL"):
    with open_results(place.path) as database:
        return [value for (value,) in database.sql(sql).fetchall()]


def answer(status, body):
    return AWSResponse("", status, {}, SimpleNamespace(stream=lambda: BytesIO(body.encode())))


def error(status, code):
    return answer(status, f"<Error><Code>{code}</Code><Message>refused</Message></Error>")


@pytest.fixture
def server(s3):
    """`server[operation] = function` answers in moto's place, where the function returns an answer."""
    rules, events = {}, bucket._client().meta.events

    def intercept(request, event_name, **_):
        return rules.get(event_name.rpartition(".")[2], lambda _: None)(request)

    events.register("before-send.s3", intercept)
    yield rules
    events.unregister("before-send.s3", intercept)


def test_a_store_that_wants_content_md5_gets_it(server):
    def check(request):
        digest = base64.b64encode(hashlib.md5(request.body).digest())
        return None if request.headers.get("Content-MD5") in (digest, digest.decode()) else error(400, "InvalidRequest")

    singly, place = [], filled(InBucket())
    server.update(DeleteObjects=check, DeleteObject=lambda request: singly.append(request.url))
    compact(place.folder)
    assert place.frames() == [0, 1, 2]
    assert not [url for url in singly if url.endswith(".parquet")]


@pytest.mark.parametrize(
    "refusal",
    [
        (501, "<Error><Code>NotImplemented</Code></Error>"),
        (404, "<Error><Code>NoSuchKey</Code></Error>"),
        (200, "<DeleteResult><Error><Key>k</Key><Code>InternalError</Code><Message/></Error></DeleteResult>"),
    ],
    ids=["no such operation", "no such key", "some keys"],
)
def test_what_one_request_leaves_is_deleted_key_by_key(server, refusal):
    server["DeleteObjects"] = lambda _: answer(*refusal)
    compact((place := filled(InBucket())).folder)
    assert (place.frames(), len(place.tables()), place.litter()) == ([0, 1, 2], 1, [])


@pytest.fixture
def unfinished(new_place, request, monkeypatch):
    """A place where a merge has added its file and deleted only its first source. The storage has since recovered."""
    place = filled(new_place())
    with monkeypatch.context() as patch:
        if isinstance(place, InBucket):
            rules = request.getfixturevalue("server")
            patch.setitem(rules, "DeleteObjects", lambda _: error(403, "AccessDenied"))
            stuck = re.compile(r"/[12]\.parquet$").search
            patch.setitem(rules, "DeleteObject", lambda sent: stuck(unquote(sent.url)) and error(403, "AccessDenied"))
        else:
            delete = disk.Disk.delete

            def fail(*_):
                raise OSError(errno.EIO, "refused")

            patch.setattr(disk, "_exchange", fail)
            patch.setattr(disk.Disk, "delete", lambda *given: (fail if "/1.parq" in given[1] else delete)(*given))
        with pytest.raises(ServiceError, match="refused"):
            compact(place.folder)
    assert place.frames() == [0, 1, 1, 2, 2]
    return place


def test_a_query_sees_each_row_once_until_the_next_run_finishes_the_merge(unfinished, caplog):
    ((_, data),) = parquet_files([frame_rows([7], "sport")])
    unfinished.folder.write("frames/date=2026-03-01/channel=sport/1.parquet", data)  # a flush gives its files one name
    caplog.clear()
    assert queried(unfinished) == [0, 1, 2, 7]
    assert queried(unfinished, "SELECT count(*) FROM (DESCRIBE frames) WHERE column_name = 'filename'") == [0]
    assert not caplog.messages
    compact(unfinished.folder)
    assert (unfinished.frames(), queried(unfinished), unfinished.litter()) == ([0, 1, 2, 7], [0, 1, 2, 7], [])


def test_the_manual_s_reader_sees_each_row_once(unfinished, tmp_path, monkeypatch, capsys):
    for name in unfinished.names():
        (file := tmp_path / "results" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(unfinished.read(name))
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/storage.md").read_text(), re.DOTALL)[1], {})
    assert capsys.readouterr().out == "3\n"


def test_sources_count_until_the_merged_file_is_there(new_place):
    place = filled(new_place())
    entry = {"files": {"_ledger/compact/1.tmp": f"{HOME}/merged.parquet"}, "replaced": place.tables()}
    place.folder.write("_ledger/compact/000000000001.json", json.dumps(entry).encode())
    assert queried(place) == [0, 1, 2]


def test_a_query_says_that_a_merge_came_while_it_ran(tmp_path, caplog):
    with open_results((place := filled(OnDisk(tmp_path))).path):
        compact(place.folder)
    assert "compact changed the tables during the query" in caplog.text


def test_a_query_goes_on_without_a_ledger_that_it_cannot_read(tmp_path, caplog):
    (place := filled(OnDisk(tmp_path))).folder.write("_ledger/compact/000000000001.json", b"{")
    assert queried(place) == [0, 1, 2]
    assert "000000000001.json is damaged" in caplog.text
