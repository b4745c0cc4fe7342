"""Reads the findings of every channel, with as much detail as one page can hold."""

from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime
from pathlib import Path

from vqstream.operators.incidents.health import Incident, health_of
from vqstream.operators.topology import Topology
from vqstream.schemas.errors import InputError
from vqstream.schemas.events import OF_THE_MEASUREMENT, EventKind
from vqstream.schemas.results import Link
from vqstream.schemas.section import unknown

from ..queries.database import open_results
from ..store.folder import Folder
from ..store.parquet import TABLES
from .findings import ChannelFindings, LinkFindings
from .scores import add_detail, read_series
from .selection import Selection

# Together these keep a report under 10 MB, of which the chart library takes 4.8.
MAX_POINTS, MAX_POINTS_IN_SERIES = 60_000, 20_000
MAX_INCIDENTS = 1000
MAX_SERIES = 150
"""Channels are shown in detail, the worst first, until they have this many timelines."""


def review(
    results: str | Path, channels: Collection[str], start: datetime | None, end: datetime | None
) -> list[ChannelFindings]:
    """The worst first, without those that have no rows in the range. Raises InputError where none has."""
    start, end = (time and time.replace(tzinfo=time.tzinfo or UTC) for time in (start, end))
    if any(time and not 1970 <= time.year < 2200 for time in (start, end)):
        raise InputError("--from and --to must lie in the years 1970 to 2200")
    if start and end and start >= end:
        raise InputError("--from must come before --to")
    with open_results(results, last_day=end.astimezone(UTC).date() if end else date.max) as database:
        stored = _stored_channels(Folder(results))
        if strangers := sorted({*channels} - stored):
            raise unknown("channel", strangers[0], sorted(stored))
        selections = {name: Selection(database, name, start, end) for name in sorted({*channels} or stored)}
        found = sorted(filter(None, map(_read_channel, selections.values())), key=_rank)
        if not found:
            raise InputError(f"{results} has no results in that range of time")
        _add_detail(found, selections)
    return found


def _stored_channels(folder: Folder) -> set[str]:
    places = (place for table in TABLES for day in folder.names(table) if "=" in day for place in folder.names(day))
    return {place.rpartition("/channel=")[2] for place in places if "/channel=" in place}


def _add_detail(found: list[ChannelFindings], selections: Mapping[str, Selection]) -> None:
    detailed, timelines = [], 0
    for channel in found:
        timelines += max(1, sum(len(link.series) for link in channel.links))
        detailed.append(channel)
        if timelines >= MAX_SERIES:
            break
    for channel in detailed:
        selection, channel.detailed = selections[channel.name], True
        channel.incidents = _worst_incidents(selection, MAX_INCIDENTS // len(detailed))
        series = {
            (link.link.from_node, link.link.to_node, model): series
            for link in channel.links
            for model, series in link.series.items()
        }
        add_detail(selection, series, min(MAX_POINTS // timelines, MAX_POINTS_IN_SERIES))


def _rank(channel: ChannelFindings) -> tuple[int, int]:
    longest_us = max(((worst.end_time_us or 0) - worst.time_us for worst in channel.incidents), default=0)
    return channel.health, -longest_us


def _read_channel(selection: Selection) -> ChannelFindings | None:
    spans = selection.rows("""
        SELECT from_node, to_node, epoch_us(min(time)), epoch_us(max(end_time)) FROM (
            SELECT from_node, to_node, time, time AS end_time FROM chosen_frames
            UNION ALL SELECT from_node, to_node, time, least(end_time, $end) FROM chosen_scores
            UNION ALL SELECT from_node, to_node, greatest(time, $start), least(end_time, $end) FROM chosen_events
        ) GROUP BY ALL ORDER BY ALL
    """)
    if not spans:
        return None
    links = {
        (from_node, to_node): LinkFindings(Link(selection.channel, from_node, to_node))
        for from_node, to_node, *_ in spans
    }

    def on(from_node: str, to_node: str) -> LinkFindings:  # a worker may be adding files
        return links.setdefault((from_node, to_node), LinkFindings(Link(selection.channel, from_node, to_node)))

    for from_node, to_node, status, aligned_by, count in selection.rows(
        "SELECT from_node, to_node, status, aligned_by, count(*) AS n FROM chosen_frames GROUP BY ALL ORDER BY n DESC"
    ):
        link = on(from_node, to_node)
        link.frames[status] = link.frames.get(status, 0) + count
        if aligned_by and aligned_by not in link.aligned_by:
            link.aligned_by.append(aligned_by)
    for from_node, to_node, kind, first_link, count in selection.rows(
        "SELECT from_node, to_node, kind, first_link IS NOT false, count(*) FROM chosen_events GROUP BY ALL"
    ):
        incidents, health = on(from_node, to_node).incidents, health_of(kind, first_link)
        incidents[health] = incidents.get(health, 0) + count
    for (from_node, to_node, model), series in read_series(selection):
        on(from_node, to_node).series[model] = series
    topology = Topology.of_links(links)
    return ChannelFindings(
        name=selection.channel,
        first_us=min(span[2] for span in spans),
        last_us=max(span[3] for span in spans),
        topology=topology,
        links=sorted(links.values(), key=lambda link: topology.display_order(link.link.ends)),
        incidents=_worst_incidents(selection, 1),
    )


def _worst_incidents(selection: Selection, count: int) -> list[Incident]:
    rows = selection.rows(
        """
        SELECT from_node, to_node, kind, model, first_link IS NOT false AS own, epoch_us(time), epoch_us(end_time),
            timecode, details
        FROM chosen_events
        ORDER BY own DESC, list_contains($measuring, kind), end_time - time DESC, time,
            kind = $missing, from_node, to_node, kind  -- a silent node says more than the frames that it missed
        LIMIT $count
        """,
        measuring=list(OF_THE_MEASUREMENT),
        missing=EventKind.MISSING,
        count=count,
    )
    return [Incident(Link(selection.channel, from_node, to_node), *rest) for from_node, to_node, *rest in rows]
