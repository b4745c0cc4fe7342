"""A worker, from start to exit."""

import asyncio
import logging
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

import faust
from confluent_kafka import murmur2

from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.section import unknown

from ..config import Config
from ..kafka.cluster import Cluster
from ..kafka.topics import prepare_all, refuse_compacted_logs
from ..store.folder import Folder
from .agents import make_app
from .endpoints import serving
from .engine import Engine
from .extract_stage import ExtractStage
from .join_stage import JoinStage
from .sink_ledgers import check_unshared
from .sink_stage import SinkStage
from .stage import Clients, Stage

log = logging.getLogger(__name__)

ROLES: dict[str, type[Stage]] = {"extract": ExtractStage, "join": JoinStage, "sink": SinkStage}
"""Upstream first."""

_STOP_S = 25
_LEAVE_S = 5


def run_worker(
    config: Config, *, roles: Collection[str] = (), exit_when_idle_s: float | None = None, stop: Event | None = None
) -> None:
    """Work until `stop` is set, or until nothing new has come for `exit_when_idle_s`. No roles means all of them."""
    engines = prepare_engines(config, roles)
    with serving(config.worker, engines), TemporaryDirectory(prefix="vqstream-") as datadir:
        asyncio.run(_serve(config, engines, Path(datadir), exit_when_idle_s, stop or Event()))
    for engine in engines:
        if engine.error:
            raise engine.error


def prepare_engines(config: Config, roles: Collection[str], *, own_groups: bool = True) -> list[Engine]:
    """Check all that a worker needs, and make its topics."""
    for role in roles:
        if role not in ROLES:
            raise unknown("role", role, ROLES)
    chosen = {role: stage for role, stage in ROLES.items() if role in roles or not roles}
    if "sink" in chosen:
        Folder(config.results.path).check_writable()
        check_unshared(config)
    cluster = Cluster(config.kafka)
    prepare_all(cluster)
    refuse_compacted_logs(cluster)
    for role in chosen if own_groups else ():
        cluster.check_group(role)
    _check_spread(config, cluster.known_partitions(config.kafka.topics.features))
    return [Engine(role, stage, Clients(config)) for role, stage in chosen.items()]


def _check_spread(config: Config, partitions: int) -> None:
    """A partition cannot be shared, so one with too many channels would never find a worker."""
    most = max(Counter(murmur2(channel.encode(), partitions) for channel in config.channels).values())
    if most > config.worker.max_channels:
        raise InputError(
            f"{most} channels share one of {partitions} partitions, past worker.max_channels = "
            f"{config.worker.max_channels}: give {config.kafka.topics.features} more partitions"
        )


async def _serve(config: Config, engines: Sequence[Engine], datadir: Path, idle_s: float | None, stop: Event) -> None:
    apps = [make_app(config.kafka, datadir / engine.role, engine) for engine in engines]
    for engine in engines:
        engine.start()
    starts = [asyncio.create_task(app.start()) for app in apps]
    try:
        while not stop.is_set() and not any(engine.error for engine in engines):
            worked_at = max(engine.worked_at for engine in engines)  # one role's output is the next one's input
            if idle_s is not None and all(engine.idle_s(worked_at) >= idle_s for engine in engines):
                break
            for app, start, engine in zip(apps, starts, engines, strict=True):
                _check(app, start, engine, config.worker.stall_s)
            await asyncio.sleep(0.2)
    finally:
        await stop_engines(engines)
        # Leaving the groups hands the partitions over at once. Without a broker there is nothing to leave.
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(app.stop() for app in apps), return_exceptions=True), _LEAVE_S)


async def stop_engines(engines: Sequence[Engine]) -> None:
    for engine in engines:
        await asyncio.to_thread(engine.stop, _STOP_S)


def _check(app: faust.App, start: asyncio.Task[None], engine: Engine, stall_s: float) -> None:
    if app.crashed or (start.done() and start.exception()):
        cause = app.crash_reason or (start.exception() if start.done() else None)
        raise ServiceError(f"the {engine.role}'s consumer failed: {cause!r}")
    check_progress(engine, stall_s)


def check_progress(engine: Engine, stall_s: float) -> None:
    if engine.stalled_s > stall_s:
        failure = engine.failure or "Kafka or the store does not answer"
        raise ServiceError(f"the {engine.role} has made no progress for {stall_s:g} s: {failure}")
