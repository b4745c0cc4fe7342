"""Channel and node names. They become Kafka keys, folder names and metric labels."""

import re
from functools import lru_cache

from .errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def folder_name(topic_id: str) -> str:
    """A topic's id as Kafka's own tools write it. librdkafka uses the base64 alphabet that has '/'."""
    return topic_id.replace("+", "-").replace("/", "_")


@lru_cache(maxsize=16_384)  # every record has three
def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot be a name: use up to 64 ASCII letters, digits, '_', '.' or '-', "
            "starting with a letter or a digit"
        )
    return name
