"""A worker's metrics and health checks, as Prometheus and a supervisor see them."""

import re
import shutil
import socket
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.cli import TIMEOUT_S, wait_until
from support.kafka import free_port
from support.records import Joined, batches, programme
from support.short_link import FRAMES, publish, write_link
from support.tables import read_table
from support.validators import objections
from vqstream.schemas import InputError, wire
from vqstream.streams import tap
from vqstream.streams.config import WorkerSettings
from vqstream.streams.worker.endpoints import serving
from vqstream.streams.worker.metrics import Meter


def get(url):
    try:
        with urlopen(url, timeout=TIMEOUT_S) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


def values(urls, name, **labels):
    """Of each series with these labels, at any of the workers."""
    return [
        sample.value
        for url in urls
        for family in text_string_to_metric_families(get(f"{url}/metrics")[1])
        for sample in family.samples
        if sample.name == f"vqstream_{name}" and labels.items() <= sample.labels.items()
    ]


def url_of(worker):
    def announced():
        assert worker.poll() is None, worker.log.read_text()
        return re.search(r"(http://127\.0\.0\.1:\d+)/metrics", worker.log.read_text())

    return wait_until(announced)[1]


def role(**state):
    idle = {"role": "join", "meter": Meter(), "lags": {}, "stalled_s": 0, "ready": True, "failure": None}
    return SimpleNamespace(**idle | state)


def test_two_workers_share_a_host_and_their_metrics_agree_with_the_tables(chain, tmp_path):
    urls = list(map(url_of, [chain.spawn("worker"), chain.spawn("worker")]))
    wait_until(lambda: values(urls, "partitions") == [1] * 6 and all(get(f"{url}/readyz")[0] == 200 for url in urls))
    publish(chain, chain.topics.features, [("news", b"no header")])
    for node, clip in write_link(tmp_path).items():
        tap(clip, chain.config, channel="news", node=node)
    wait_until(lambda: len(read_table(chain.results, "frames")) == FRAMES and values(urls, "lag_records") == [0] * 6)

    link = {"channel": "news", "from_node": "playout", "to_node": "encoder"}
    assert values(urls, "link_frames_total", status="matched", **link) == [FRAMES]
    assert values(urls, "link_frames_total", status="missing", **link) == [0]
    assert (values(urls, "link_locked", **link), values(urls, "link_offset_frames", **link)) == ([1], [0])
    last_score = max(read_table(chain.results, "scores"), key=lambda row: row["time"])
    assert values(urls, "link_score", model="j240", unit="dB", **link) == [pytest.approx(last_score["value"])]
    last_time = max(row["time"] for row in read_table(chain.results, "frames"))
    assert values(urls, "link_last_frame_timestamp_seconds") == [pytest.approx(last_time.timestamp(), abs=1e-3)]
    assert sum(values(urls, "dead_letters_total")) == 1
    assert sum(values(urls, "records_total", role="sink")) == len(chain.entries(chain.topics.results))
    assert [get(f"{url}/healthz") for url in urls] == [(200, "ok\n")] * 2


def test_a_worker_that_gets_nowhere_fails_its_health_check_and_then_exits(chain):
    chain.configure(worker={"stall_s": 12}, channels={"news": {"nodes": ["a", "b"], "calibrate": "off"}})
    worker = chain.spawn("worker", "--listen", listen := f"127.0.0.1:{free_port()}")
    url = url_of(worker)
    assert url == f"http://{listen}"
    wait_until(lambda: get(f"{url}/readyz")[0] == 200)
    shutil.rmtree(chain.results)
    chain.results.write_text("a file where the folder was")
    records = [*batches("a", programme(10)), *batches("b", programme(10))]
    publish(chain, chain.topics.features, [("news", wire.encode(record)) for record in records])
    wait_until(lambda: "the sink has made no progress" in get(f"{url}/healthz")[1])
    assert "the sink is not at work on its partitions: cannot" in get(f"{url}/readyz")[1]
    assert (get(f"{url}/healthz")[0], get(f"{url}/readyz")[0]) == (503, 503)
    assert worker.wait(TIMEOUT_S) == 3
    assert worker.log.read_text().splitlines()[-1].startswith("vqstream: the sink has made no progress for 12 s")


@pytest.mark.parametrize(
    ("state", "health", "readiness"),
    [({"stalled_s": 149}, 200, 200), ({"stalled_s": 151}, 503, 503), ({"ready": False}, 200, 503)],
)
def test_health_and_readiness(state, health, readiness):
    with serving(WorkerSettings(), [role(role="sink"), role(**state)]) as url:
        assert [get(url + path)[0] for path in ("/healthz", "/readyz?verbose", "/")] == [health, readiness, 404]


def test_a_link_s_metrics_follow_its_rows_and_leave_with_its_partition():
    join, pictures = role(lags={0: 7, 1: None}), programme(100)
    lossy = Joined(*batches("a", pictures), *batches("b", pictures[:-5]))
    unrelated = Joined(*batches("a", pictures, first_label=None), *batches("b", programme(100, 1), first_label=None))
    with serving(WorkerSettings(), [join]) as url:
        join.meter.note(0, lossy.rows)
        assert objections("promtool", "check", "metrics", input=get(f"{url}/metrics")[1]) is None
        assert values([url], "lag_records") == [7]
        assert values([url], "link_frames_total", status="missing") == [5]
        assert values([url], "link_events_total", kind="missing") == [1]
        assert values([url], "link_locked") == [1]

        join.meter.note(0, unrelated.rows)
        assert values([url], "link_locked") == [0]
        assert values([url], "link_offset_frames") == values([url], "link_score") == []
        assert sum(values([url], "link_frames_total")) == (lossy.statuses + unrelated.statuses).total()

        join.meter.keep({1})
        assert values([url], "link_frames_total") == values([url], "link_locked") == []


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = WorkerSettings(listen=f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(InputError, match=r"already in use.*--listen"), serving(settings, []):
            pass


@pytest.mark.parametrize("listen", ["9470", ":9470", "127.0.0.1", "127.0.0.1:65536", "http://127.0.0.1:9470"])
def test_an_address_needs_its_host_and_port(listen):
    with pytest.raises(InputError, match="listen: write HOST:PORT"):
        WorkerSettings.read({"listen": listen})
