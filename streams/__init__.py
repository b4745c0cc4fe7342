"""All of vqstream's I/O: video, Kafka, workers, Parquet and configuration. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .comparison.compare import compare
    from .comparison.summary import Summary
    from .config import Config, load_config
    from .tapping.frame_publisher import FramePublisher
    from .tapping.tap import tap
    from .worker.plugin import add_agents
    from .worker.run import run_worker

__all__ = ["Config", "FramePublisher", "Summary", "add_agents", "compare", "load_config", "run_worker", "tap"]

# Imported on first use: a tap has no need of Faust, nor `compare` of Kafka.
_HOMES = {
    "Config": "config",
    "FramePublisher": "tapping.frame_publisher",
    "Summary": "comparison.summary",
    "add_agents": "worker.plugin",
    "compare": "comparison.compare",
    "load_config": "config",
    "run_worker": "worker.run",
    "tap": "tapping.tap",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
