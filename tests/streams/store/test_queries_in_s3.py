"""Queries of tables in a bucket."""

import pytest

from support.history import DAY_S, score, write
from support.storage import InBucket, frame_rows, s3_client
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.streams.queries.database import open_results

pytestmark = pytest.mark.usefixtures("s3")


def test_a_query_fetches_only_the_days_that_it_needs():
    place = InBucket()
    write(place.path, [frame_rows([3], "101"), score(0, 31), score(DAY_S, 32)])
    (spoilt,) = (name for name in place.tables() if name.startswith("scores/date=2026-03-01"))
    place.folder.write(spoilt, b"spoilt")
    with open_results(place.path) as database:
        assert database.sql("SELECT channel, reference_frame FROM frames").fetchall() == [("101", 3)]
        assert database.sql("SELECT value FROM worst_minutes WHERE time >= '2026-03-02'").fetchall() == [(32,)]
    with pytest.raises(InputError) as raised, open_results(place.path) as database:
        database.sql("FROM scores").fetchall()
    assert place.path + spoilt in str(raised.value)


def test_an_empty_prefix_is_bad_input():
    with pytest.raises(InputError, match="holds no results"), open_results(InBucket().path):
        pass


def test_a_bucket_that_fails_in_a_query_is_not_bad_input():
    client = s3_client()
    client.create_bucket(Bucket="brief")
    write("s3://brief", [score(0, 31)])

    def query_as_it_goes():
        with open_results("s3://brief") as database:
            for file in client.list_objects_v2(Bucket="brief")["Contents"]:
                client.delete_object(Bucket="brief", Key=file["Key"])
            client.delete_bucket(Bucket="brief")
            database.sql("FROM scores").fetchall()

    with pytest.raises(ServiceError, match=r"^cannot read s3://brief: .*NoSuchBucket"):
        query_as_it_goes()
