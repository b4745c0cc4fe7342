"""Which ledger of a results folder is a sink's. Each results topic has its own, since each has its own offsets."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace

from vqstream.schemas.errors import InputError
from vqstream.schemas.names import folder_name

from ..config import Config
from ..store.folder import Folder
from ..store.ledger import HOME, Ledger, Progress

log = logging.getLogger(__name__)


def open_ledger(config: Config, partition: int, topic_id: str, cluster_id: str) -> tuple[Ledger, Progress]:
    """The ledger, and the progress from which to go on. A new one takes over the watermarks of the one before."""
    folder, topic = Folder(config.results.path), config.kafka.topics.results
    ledger = Ledger(folder, partition)
    # Release 0.1 sometimes took the cluster's id for the topic's.
    if ledger.progress.results_log not in ("", topic_id, *([] if ledger.progress.topic else [cluster_id])):
        ledger = Ledger(folder, f"{partition}.{folder_name(topic_id)}")
    progress = ledger.progress
    if not progress.results_log:
        earlier = [each for each in _progresses(config, str(partition)) if each.topic in ("", topic)]
        if earlier:
            log.warning("%s/%d was made again, or is on another cluster: it gets a ledger of its own", topic, partition)
            progress = replace(max(earlier, key=lambda each: each.stamp_ms), next_offset=0, bookmark=None)
    return ledger, replace(progress, topic=topic, results_log=topic_id)


def check_unshared(config: Config) -> None:
    """Raises InputError where another deployment writes one of these channels to the same folder."""
    for _ in _progresses(config, r"\d+"):
        pass


def _progresses(config: Config, partition_pattern: str) -> Iterator[Progress]:
    folder, topic = Folder(config.results.path), config.kafka.topics.results
    for home in folder.names(HOME):
        name = home.removeprefix(f"{HOME}/")
        if not re.fullmatch(rf"{partition_pattern}(\..+)?", name):
            continue
        progress = Ledger(folder, name).progress
        if progress.topic not in ("", topic) and (shared := progress.channels & config.channels.keys()):
            raise InputError(
                f"{folder} holds {min(shared)} from {progress.topic}, and the rows of {topic} would mix with those: "
                f"set another results.path, or delete {home} if that deployment is gone for good"
            )
        if progress.results_log:
            yield progress
