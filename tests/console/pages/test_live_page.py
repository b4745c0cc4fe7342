"""`vqstream serve`, read in Chromium. Nothing here listens on any address but loopback."""

import base64
import re
import socket
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from threading import Event, Thread
from urllib.parse import urlsplit

import pytest

from support.browser import PHONE
from support.cli import refusal, wait_until
from support.kafka import Chain, free_port
from support.video import LOSSLESS, footage, write_clip
from vqstream.console.commands import serve
from vqstream.console.pages.access import TOKEN_VARIABLE, Access
from vqstream.console.pages.server import serving
from vqstream.schemas.alarms import Alarm
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.topics import prepare_all
from vqstream.streams.live.monitor import LiveMonitor, Snapshot

TOKEN = "a-token-for-the-tests"
HOSTILE = """</script><img src=x onerror="document.title='run'">{{7*7}}&amp;"""


def ask(url, path="/", method="GET", **headers):
    connection = HTTPConnection(urlsplit(url).netloc)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status


def nothing():
    return Snapshot(time.time_ns() // 1000, None, [])


@contextmanager
def following(config):
    follower, stop = LiveMonitor(config), Event()
    thread = Thread(target=follower.run, args=(stop,))
    thread.start()
    try:
        with serving(Access("127.0.0.1:0", None), follower.snapshot) as url:
            yield url
    finally:
        stop.set()
        thread.join()


def test_real_footage_through_kafka_and_a_worker(chain, browser, tmp_path):
    nodes = {"nodes": ["playout", "encoder"]}
    chain.configure(channels={"arts": nodes, "news": nodes | {"j240": {"threshold": 30}}, "sport": nodes})
    frames = footage(count=100)
    source = write_clip(tmp_path / "source.mov", frames, timecode="10:00:00:00", **LOSSLESS)
    frozen = write_clip(tmp_path / "frozen.mov", [*frames[:25], *50 * [frames[24]], *frames[75:]], crf=20)
    server = chain.spawn("serve", "--listen", "127.0.0.1:0")
    browser.get(wait_until(lambda: re.search(r"http://\S+", server.log.read_text()))[0])
    wait_until(lambda: "a worker creates it" in "".join(browser.texts("#trouble")))

    chain.spawn("worker")
    wait_until(lambda: browser.texts("h1") == ["3 channels without fresh results"])
    browser.execute_script("document.querySelector('#channel-news summary').click()")
    for node, clip in (("playout", source), ("encoder", frozen)):
        chain.spawn("tap", clip, "--channel", "news", "--node", node)
    wait_until(lambda: any(row.startswith("Ended Freeze playout → encoder 10:00:01:") for row in browser.texts("tr")))
    wait_until(lambda: re.match(r"[34]\d\.\d dB j240", "".join(browser.texts("#channel-news .link .score"))))

    alarm = Alarm("1", "sport", "playout", "encoder", "black", None, True, 0, HOSTILE, 0, HOSTILE)
    publisher = Publisher(chain.config.kafka)
    for value in (b"not a record", publisher.encode(chain.topics.alarms, alarm)):
        publisher.send(chain.topics.alarms, "sport", value, timeout_s=60)
    publisher.flush(60)
    wait_until(lambda: browser.texts("summary .name")[0] == "sport")
    assert browser.texts("summary")[0].startswith(f"✕Fault sport Black on playout → encoder, since {HOSTILE}")
    assert not browser.find_elements("css selector", "img") and not browser.complaints()
    browser.resize(PHONE)
    assert not browser.overflows()

    server.terminate()
    assert server.wait() == 0
    assert "has not answered since" in wait_until(lambda: browser.texts("#lost"))[0]
    assert browser.title == "Not live · vqstream"


def test_it_says_when_kafka_is_away_and_recovers(chain, browser, monkeypatch):
    def fail(*_):
        raise ServiceError("the broker is down")

    prepare_all(Cluster(chain.config.kafka))
    with following(chain.config) as url:
        browser.get(url)
        wait_until(lambda: not browser.texts("#trouble"))
        with monkeypatch.context() as patch:
            patch.setattr(Cluster, "end_offsets", fail)
            assert "stale: the broker is down" in wait_until(lambda: browser.texts("#trouble"))[0]
        wait_until(lambda: not browser.texts("#trouble"))


def test_it_starts_without_kafka(browser, tmp_path):
    nowhere = Chain(f"127.0.0.1:{free_port()}", tmp_path, "vq")
    nowhere.configure(kafka={"connect_timeout_s": 0.2})
    with following(nowhere.config) as url:
        browser.get(url)
        wait_until(lambda: "cannot reach Kafka at 127.0.0.1" in browser.texts("#trouble")[0])
        assert browser.texts("summary") == ["?No data news No results yet"]
        taken = urlsplit(url).netloc
        assert f"cannot listen on {taken}" in refusal("serve", "--config", nowhere.file, "--listen", taken)


@pytest.mark.parametrize("listen", ["0.0.0.0:80", "[::]:80", "192.0.2.1:80", "localhost.example:80", "0:80"])
def test_any_other_address_demands_a_token(listen, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it tried to listen"))
    monkeypatch.setattr(serve, "stop_on_signal", Event)
    monkeypatch.setattr(serve, "start_logging", lambda: None)
    monkeypatch.setenv(TOKEN_VARIABLE, "")
    with pytest.raises(InputError, match=f"not a loopback address: set {TOKEN_VARIABLE}"):
        serve.serve(tmp_path / "chain.toml", listen)
    with pytest.raises(InputError, match="at least 16"):
        Access(listen, "short")
    assert Access(listen, TOKEN).refusal("localhost", "") == 401


def test_a_token_guards_every_path(browser):
    with serving(Access("127.0.0.1:0", TOKEN), nothing) as url:
        wrong = ["", f"Bearer {TOKEN}x", "Bearer é", "Basic !", f"Basic {base64.b64encode(TOKEN.encode()).decode()}"]
        assert {ask(url, path, Authorization=text) for path in ("/", "/board", "/x") for text in wrong} == {401}
        assert ask(url, "/board", Authorization=f"Bearer {TOKEN}", Host="wall.example") == 200
        browser.get(url.replace("//", f"//anyone:{TOKEN}@"))
        first = browser.texts("time")
        wait_until(lambda: browser.texts("time") != first)


def test_by_default_it_is_read_only_and_for_loopback_alone():
    (default,) = serve.serve.__defaults__
    assert Access(default, None).host == "127.0.0.1"
    with serving(Access("127.0.0.1:0", None), nothing) as url:
        assert [ask(url, Host=host) for host in ("localhost:1", "[::1]:1", "rebound.example")] == [200, 200, 403]
        assert [ask(url, method=method) for method in ("HEAD", "POST", "PUT", "DELETE")] == [200, 501, 501, 501]
        assert ask(url, "/../chain.toml") == 404
