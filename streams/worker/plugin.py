"""vqstream's agents in someone else's Faust app."""

from collections.abc import Collection

import faust

from ..config import Config
from .agents import add_agent
from .run import check_progress, prepare_engines, stop_engines

_WATCH_S = 0.5


def add_agents(app: faust.App, config: Config, *, roles: Collection[str] = ()) -> None:
    """Make `app` a worker too. No roles means all of them. It reaches Kafka now, to make any missing topics.

    The agents start and stop with the app, and share its consumer group. Where a worker would exit, the app crashes.
    """
    engines = prepare_engines(config, roles, own_groups=False)
    for engine in engines:
        add_agent(app, engine)

    class Engines(faust.Service):
        async def on_start(self) -> None:
            for engine in engines:
                engine.start()

        async def on_stop(self) -> None:
            await stop_engines(engines)

        @faust.Service.task
        async def _watch(self) -> None:
            while not self.should_stop:
                for engine in engines:
                    if engine.error:
                        raise engine.error
                    check_progress(engine, config.worker.stall_s)
                await self.sleep(_WATCH_S)

    app.service(Engines)
