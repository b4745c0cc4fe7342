"""Makes the topics that are missing. One that exists keeps its settings."""

import logging
from collections.abc import Mapping

from vqstream.schemas.errors import InputError

from .cluster import Cluster, RefusedSettingsError

log = logging.getLogger(__name__)

# The join measures waiting by these timestamps, so the broker's are better than each tap's.
_BROKER_TIME = {"message.timestamp.type": "LogAppendTime"}
_FRAMES = _BROKER_TIME | {"retention.ms": "3600000"}
"""A broker's default of seven days would be 47 TB for one node of raw 1080p25."""
_CHECKPOINTS = {"cleanup.policy": "compact", "segment.bytes": "64000000"}
"""Kafka compacts only full segments, which are 1 GB by default."""


def prepare_features(cluster: Cluster) -> None:
    """All that a tap needs."""
    _prepare(cluster, cluster.settings.topics.features, cluster.settings.partitions, _BROKER_TIME)


def prepare_frames(cluster: Cluster) -> None:
    """All that a publisher of frames needs."""
    _prepare(cluster, cluster.settings.topics.frames, cluster.settings.partitions, _FRAMES)


def prepare_control(cluster: Cluster) -> None:
    """All that an encoder needs to follow the controller."""
    _prepare(cluster, cluster.settings.topics.control, 1, _BROKER_TIME)


def prepare_all(cluster: Cluster) -> None:
    """Results and checkpoints go to the partition with the same number as the records that they come of."""
    topics = cluster.settings.topics
    prepare_features(cluster)
    prepare_frames(cluster)
    for topic, source, options in (
        (topics.results, topics.features, {}),
        (topics.checkpoints, topics.features, _CHECKPOINTS),
        (topics.frame_checkpoints, topics.frames, _CHECKPOINTS),
    ):
        _prepare(cluster, topic, partitions := cluster.known_partitions(source), options)
        if cluster.known_partitions(topic) < partitions:
            cluster.widen(topic, partitions)
    _prepare(cluster, topics.alarms, 1, {})
    prepare_control(cluster)
    _prepare(cluster, topics.dead_letters, 1, {})


def refuse_compacted_logs(cluster: Cluster) -> None:
    """These are keyed by channel, so compaction would keep one record of each."""
    topics = cluster.settings.topics
    for topic in (topics.features, topics.frames, topics.results, topics.alarms):
        if "compact" in (cluster.topic_setting(topic, "cleanup.policy") or ""):
            raise InputError(f"{topic} is compacted, which would remove its records: set its cleanup.policy to delete")


def _prepare(cluster: Cluster, topic: str, partitions: int, options: Mapping[str, str]) -> None:
    """Managed services refuse some settings. They are given up from the last, which matters least."""
    if cluster.partitions(topic):
        return
    try:
        cluster.create(topic, partitions, options)
    except RefusedSettingsError as error:
        if not options:
            raise
        *kept, (key, _) = options.items()
        log.warning("%s; trying without %s", error, key)
        _prepare(cluster, topic, partitions, dict(kept))
