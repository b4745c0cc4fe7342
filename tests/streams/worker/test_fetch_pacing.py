"""What `fetch_pacing` assumes of Faust's private parts."""

import asyncio
import inspect

from faust.transport.drivers.aiokafka import Consumer

from vqstream.streams.kafka.settings import KafkaSettings
from vqstream.streams.worker.agents import make_app
from vqstream.streams.worker.join_stage import JoinStage


def test_faust_still_fetches_through_the_method_that_is_paced(tmp_path):
    async def consumer():
        return make_app(KafkaSettings(bootstrap="127.0.0.1:1"), "join", tmp_path, JoinStage).consumer

    paced = type(asyncio.run(consumer()))
    assert paced._getmany is not Consumer._getmany, "Faust no longer takes its consumer from transport.Consumer"
    assert list(inspect.signature(Consumer._getmany).parameters) == list(inspect.signature(paced._getmany).parameters)
    assert "self._getmany(" in inspect.getsource(Consumer._wait_next_records)
