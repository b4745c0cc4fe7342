"""Reads master and media playlists, and chooses a rendition."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from vqstream.schemas.errors import InputError
from vqstream.schemas.times import microseconds

from .loader import FetchError, Loader, Resource, printable, public, resolve

MAX_PLAYLIST_BYTES = 16_000_000
_MAX_SEGMENT_S = 86_400
_AUDIO_CODECS = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac", "mhm1", "wvtt", "stpp")


def is_playlist(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").startswith(b"#EXTM3U")


class SegmentKey(NamedTuple):
    resource: Resource
    iv: bytes


@dataclass(slots=True)
class MediaSegment:
    number: int
    resource: Resource
    duration_s: Fraction
    discontinuity: bool
    gap: bool
    """Whether the playlist itself says that it is absent."""
    init: Resource | None
    key: SegmentKey | None
    dated: bool
    """Whether it has a date of its own, and not one that is counted from another's."""
    utc_us: int | None


@dataclass(frozen=True)
class Rendition:
    """As `probe` lists it."""

    bandwidth: int
    resolution: str | None
    uri: str

    def __str__(self) -> str:
        return f"{self.resolution or self.uri} at {self.bandwidth} bit/s"

    def is_named(self, name: str) -> bool:
        height = f"{(self.resolution or '').partition('x')[2]}p"
        return name in (self.resolution, height, str(self.bandwidth), self.uri)


@dataclass
class Playlist:
    location: str
    segments: list[MediaSegment] = field(default_factory=list)
    target_s: float = 1
    ended: bool = False
    renditions: dict[Rendition, str] = field(default_factory=dict)
    """Of a master playlist, those with video, and where each is."""

    @classmethod
    def load(cls, loader: Loader, location: str) -> "Playlist":
        import m3u8  # seldom needed

        data, base = loader.fetch(Resource(location), MAX_PLAYLIST_BYTES)
        if not is_playlist(data):
            raise FetchError("it is not an HLS playlist, which starts with #EXTM3U")
        try:
            parsed = m3u8.parse(data.decode("utf-8-sig", "surrogateescape"))
            if parsed["is_variant"]:
                return cls(location, renditions=_renditions(parsed["playlists"], base))
            segments = _segments(parsed, base)
            target_s = min(max(1, parsed.get("targetduration", 0), *(s.duration_s for s in segments[-5:])), 3600)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise FetchError(f"a tag of the playlist cannot be read: {printable(str(error))}") from None
        return cls(location, segments, float(target_s), parsed["is_endlist"] or parsed["playlist_type"] == "vod")

    def choose(self, name: str | None) -> Rendition:
        """Of those that have the name, the one with the highest bandwidth."""
        named = [each for each in self.renditions if name is None or each.is_named(name)]
        if not named:
            raise InputError(f"it has no rendition {name}: choose from {', '.join(map(str, self.renditions))}")
        return max(named, key=lambda each: each.bandwidth)


def _renditions(variants: list[dict[str, Any]], base: str) -> dict[Rendition, str]:
    found: dict[Rendition, str] = {}
    for variant in variants:
        info, uri = variant["stream_info"], variant["uri"]
        size = printable(info.get("resolution", "").strip('"')) or None
        if size or not all(
            each.strip().lower().startswith(_AUDIO_CODECS) for each in info.get("codecs", "").split(",")
        ):
            rendition = Rendition(info.get("bandwidth", 0), size, printable(public(uri).partition("?")[0]))
            found.setdefault(rendition, resolve(base, uri))
    if not found:
        raise InputError("it lists no rendition with video")
    return found


def _segments(parsed: dict[str, Any], base: str) -> list[MediaSegment]:
    segments: list[MediaSegment] = []
    listed = (entry for entry in parsed["segments"] if "uri" in entry)
    for number, entry in enumerate(listed, parsed["media_sequence"]):
        if not 0 <= entry["duration"] <= _MAX_SEGMENT_S:
            raise ValueError(f"EXTINF:{entry['duration']}")
        before = segments[-1].resource.span if segments else None
        init, date = entry.get("init_section"), entry.get("current_program_date_time")
        segments.append(
            MediaSegment(
                number,
                Resource(resolve(base, entry["uri"]), _span(entry.get("byterange"), before.stop if before else 0)),
                Fraction(str(entry["duration"])),
                entry["discontinuity"],
                bool(entry["gap_tag"]),
                Resource(resolve(base, init["uri"]), _span(init.get("byterange"), 0)) if init else None,
                _key(entry.get("key"), number, base),
                "program_date_time" in entry,
                microseconds(date) if date else None,
            )
        )
    for later, segment in zip(segments[:0:-1], segments[-2::-1], strict=True):  # 6.3.3
        if segment.utc_us is None and later.utc_us is not None:
            segment.utc_us = max(0, later.utc_us - round(1_000_000 * segment.duration_s))
    return segments


def _span(text: str | None, after: int) -> range | None:
    """4.3.2.2."""
    if text is None:
        return None
    if not (match := re.fullmatch(r"0*([1-9]\d{0,14})(?:@(\d{1,15}))?", text)):
        raise ValueError(f"BYTERANGE:{text}")
    start = after if match[2] is None else int(match[2])
    return range(start, start + int(match[1]))


def _key(tag: dict[str, str] | None, number: int, base: str) -> SegmentKey | None:
    """4.3.2.4 and 5.2."""
    if not tag or tag["method"] == "NONE":
        return None
    if tag["method"] != "AES-128" or tag.get("keyformat", "identity") != "identity":
        scheme = printable(tag.get("keyformat", tag["method"]))
        raise InputError(f"it is encrypted with {scheme}, and only AES-128 is read: take it from before the encryption")
    return SegmentKey(Resource(resolve(base, tag["uri"])), (int(tag["iv"], 16) if "iv" in tag else number).to_bytes(16))
