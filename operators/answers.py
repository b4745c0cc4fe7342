"""What the tap that writes answers and the join that reads them must agree on."""

from zlib import crc32

from vqstream.schemas.features import FeatureBatch, ModelSpec

from .settings import ChannelSettings

NOTHING_DUE = 0


def upstream_nodes(settings: ChannelSettings, node: str) -> list[str]:
    """The reference ends of the links that end at `node`, its neighbour first."""
    return [start for start, end in settings.links if end == node]


def mark(batch: FeatureBatch, at: int, spec: ModelSpec) -> int:
    """Names an upstream frame by what it holds, so that an answer to another frame or an older run is not scored."""
    return crc32(batch.features[spec][at], crc32(batch.signatures[at])) or 1
