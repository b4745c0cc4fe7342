"""The Faust side of a worker: an app for each role, whose one agent hands records to the role's engine."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import faust
from faust.auth import Credentials, SASLCredentials, SSLCredentials
from faust.types import TP, StreamT

from ..kafka.reader import Entry
from ..kafka.settings import KafkaSettings
from .consumer import consume_in_batches
from .engine import Engine


def make_app(settings: KafkaSettings, datadir: Path, engine: Engine) -> faust.App:
    """An app that only consumes. Each role is a consumer group of its own, so workers may take any mix of them."""
    stage = engine.stage
    app = faust.App(
        settings.group(engine.role),
        broker=[f"kafka://{server}" for server in settings.servers],
        broker_client_id="vqstream",
        broker_credentials=_credentials(settings),
        broker_session_timeout=settings.session_timeout_s,
        broker_rebalance_timeout=settings.session_timeout_s,
        broker_heartbeat_interval=min(1, settings.session_timeout_s / 4),
        broker_request_timeout=max(30, 2 * settings.session_timeout_s),
        broker_max_poll_records=stage.queued_records,
        consumer_auto_offset_reset="earliest",
        consumer_max_fetch_size=1_100_000,
        consumer_metadata_max_age_ms=5000,  # or a topic that is made again stays unassigned for five minutes
        datadir=datadir,
        env={},  # Faust puts BROKER_URL and the like before the settings that it is given
        store="memory://",
        stream_buffer_maxsize=stage.queued_records,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    consume_in_batches(app, lambda: engine.gather_s, partial(_hand_over, engine))
    add_agent(app, engine)
    return app


def _credentials(settings: KafkaSettings) -> Credentials | None:
    context = settings.tls.context() if settings.tls else None
    if sasl := settings.sasl:
        password = sasl.password.reveal()
        return SASLCredentials(username=sasl.username, password=password, ssl_context=context, mechanism=sasl.mechanism)
    return SSLCredentials(context) if context else None


async def _hand_over(engine: Engine, item: list[Entry] | frozenset[int]) -> None:
    while not engine.offer(item):
        await asyncio.sleep(0.01)


def add_agent(app: faust.App, engine: Engine) -> None:
    """In a worker's own app it only subscribes. In a host's, records come through it one by one."""

    async def deliver(stream: StreamT[bytes]) -> None:
        async for event in stream.events():
            message = event.message
            stamp_ms = round(1000 * message.timestamp)
            await _hand_over(engine, [Entry(message.partition, message.offset, stamp_ms, message.key, message.value)])

    async def assign(_: Any, assigned: set[TP], **__: Any) -> None:
        await _hand_over(engine, frozenset(place.partition for place in assigned if place.topic == engine.topic))

    raw: dict[str, Any] = {"key_serializer": "raw", "value_serializer": "raw", "allow_empty": True}
    topic = app.topic(engine.topic, maxsize=engine.stage.queued_records, **raw)
    app.agent(topic, name=f"vqstream.{engine.role}")(deliver)
    app.on_partitions_assigned.connect(assign)  # type: ignore[arg-type]
