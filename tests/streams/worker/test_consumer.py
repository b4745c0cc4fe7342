"""What the batch consumer assumes of Faust's private parts."""

import asyncio
import inspect
from contextlib import closing

import confluent_kafka
import faust
from aiokafka.consumer.fetcher import Fetcher
from confluent_kafka import TopicPartition
from faust.transport.drivers.aiokafka import Consumer

from support.cli import TIMEOUT_S, wait_until
from support.logs import publish
from vqstream.schemas.features import Tick
from vqstream.streams.worker.consumer import consume_in_batches


def test_faust_still_fetches_through_the_method_that_is_replaced(tmp_path):
    async def consumer():
        app = faust.App("test", broker="kafka://127.0.0.1:1", datadir=tmp_path)
        consume_in_batches(app, lambda: 1, None)
        return app.consumer

    own = type(asyncio.run(consumer()))
    assert own._getmany is not Consumer._getmany, "Faust no longer takes its consumer from transport.Consumer"
    assert list(inspect.signature(Consumer._getmany).parameters) == list(inspect.signature(own._getmany).parameters)
    assert "self._getmany(" in inspect.getsource(Consumer._wait_next_records)
    assert "backoff=self._prefetch_backoff" in inspect.getsource(Fetcher)


def test_the_group_s_offsets_follow_the_records(chain):
    chain.configure(kafka={"partitions": 1})
    chain.spawn("worker", "--role", "join")
    group = {"bootstrap.servers": chain.config.kafka.bootstrap, "group.id": chain.config.kafka.group("join")}

    def committed():
        publish(chain, Tick("news"))
        return observer.committed([TopicPartition(chain.topics.features, 0)], TIMEOUT_S)[0].offset > 0

    with closing(confluent_kafka.Consumer(group)) as observer:
        wait_until(committed)
