"""The wording of the pages: incidents, times, scores and a channel's verdict."""

from datetime import UTC, datetime
from typing import NamedTuple

from vqstream.operators.incidents.health import Health, Incident
from vqstream.operators.models.catalogue import MODELS
from vqstream.schemas.events import EventKind
from vqstream.schemas.results import Link
from vqstream.streams.report.findings import ChannelFindings, DamageMap, LinkFindings, Series

_KINDS: dict[str, str] = {
    EventKind.MISSING: "Missing frames",
    EventKind.EXTRA: "Inserted pictures",
    EventKind.LATE: "Late features",
    EventKind.NO_LOCK: "Lost lock",
    EventKind.MISMATCH: "Mismatched settings",
    EventKind.TAP_DROP: "Frames dropped by a tap",
    EventKind.GAP: "Lost records",
    EventKind.OVERFLOW: "Buffer overflow",
    EventKind.BAD_FRAME: "Unreadable pictures",
}
_THIRDS = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))


class Verdict(NamedTuple):
    headline: str
    sentences: list[str]


def kind(incident: Incident) -> str:
    name = _KINDS.get(incident.kind) or incident.kind.replace("_", " ").capitalize()
    return f"{name} ({incident.model})" if incident.model else name


def link_name(link: Link) -> str:
    return link.from_node if link.from_node == link.to_node else f"{link.from_node} → {link.to_node}"


def place(link: Link) -> str:
    return f"{'at' if link.from_node == link.to_node else 'on'} {link_name(link)}"


def utc(time_us: int) -> str:
    return f"{datetime.fromtimestamp(time_us // 1_000_000, UTC):%Y-%m-%d %H:%M:%S}"


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.2g} s"
    whole = round(seconds)
    parts = (whole // 86400, "d"), (whole // 3600 % 24, "h"), (whole // 60 % 60, "min"), (whole % 60, "s")
    largest = next(at for at, (count, _) in enumerate(parts) if count)
    return " ".join(f"{count} {unit}" for count, unit in parts[largest : largest + 2] if count)


def lasted(incident: Incident) -> str:
    """Empty for one that has no length, such as a slip, or has not ended."""
    span_us = 0 if incident.end_time_us is None else incident.end_time_us - incident.time_us
    return duration(span_us / 1e6) if span_us > 0 else ""


def figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return "no score"
    digits = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.3g}"
    return digits if unit in ("", "index") else f"{digits}\N{NO-BREAK SPACE}{unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """Its first word may be a node's name, so it keeps its case."""
    return text if text.endswith(".") else f"{text}."


def where_in_picture(damage: DamageMap) -> str:
    worst, row, column = max((cell, y, x) for y, cells in enumerate(damage) for x, cell in enumerate(cells))
    if worst <= 0:
        return "no damage"
    if worst < 2 * sum(map(sum, damage)) / sum(map(len, damage)):
        return "spread over the picture"
    down, across = int(3 * (row + 0.5) / len(damage)), int(3 * (column + 0.5) / len(damage[row]))
    if len(damage[row]) > 2 and min(damage[row]) > worst / 4:
        return f"in a band across the {_THIRDS[down][1]}"
    return f"heaviest at the {_THIRDS[down][across]}"


def verdict(channel: ChannelFindings) -> Verdict:
    """Which link, when and how bad."""
    if channel.incidents:
        worst = channel.incidents[0]
        lasting = f", for {lasted(worst)}" if lasted(worst) else ""
        headline = f"{kind(worst)} {place(worst.link)}{f' at {worst.timecode}' if worst.timecode else ''}{lasting}"
        (link,) = (link for link in channel.links if link.link == worst.link)
        sentences = [sentence(f"It began at {utc(worst.time_us)} UTC: {worst.details}")]
        if not worst.first_link:
            sentences.append("This link only inherited it: the link that caused it has no incident in this range.")
        if (count := sum(link.own_incidents for link in channel.links)) > 1:
            sentences.append(f"It is the worst of {count:,} incidents.")
        return Verdict(headline, [*sentences, *_low_point(link, worst.model)])
    link = min(channel.links, key=lambda link: link.health)
    if link.health is Health.NO_DATA:
        return Verdict(f"Nothing was measured {place(link.link)}", ["None of its frames was matched or scored."])
    if link.unmatched:
        headline = f"{counted(link.unmatched, 'frame')} did not match {place(link.link)}"
        return Verdict(headline, ["An incident is stored when it ends, so one may still be going on."])
    for series in link.series.values():
        if series.past_threshold and series.worst:
            headline = f"Quality dipped {place(link.link)} at {series.worst.timecode}"
            past = f"{counted(series.past_threshold, 'window')} lay past the threshold, but no incident is stored."
            return Verdict(headline, [*_low_point(link, series.model), past])
    sentences = [text for link in _weakest(channel) for text in _low_point(link, None)]
    if not any(series.judged for link in channel.links for series in link.series.values()):
        sentences.append("No score had a threshold to be judged by.")
    return Verdict("No incidents", sentences)


def leading(link: LinkFindings, model: str | None = None) -> Series | None:
    """The series that speaks for a link: that of `model`, or else one that has a threshold, or else a worst."""
    ranked = (series for series in link.series.values() if series.worst)
    return min(ranked, key=lambda one: (one.model != model, not one.past_threshold, not one.judged), default=None)


def _weakest(channel: ChannelFindings) -> list[LinkFindings]:
    """Of the links between neighbours, the one with the worst window."""
    ranked = [
        (series.model, series.worst.value * (1 if MODELS[series.model].higher_is_better else -1), at)
        for at, link in enumerate(channel.links)
        if (series := leading(link)) and series.worst and link.link.ends in channel.topology.hops
    ]
    return [channel.links[min(ranked)[2]]] if ranked else []


def _low_point(link: LinkFindings, model: str | None) -> list[str]:
    series = leading(link, model)
    if series is None or series.worst is None:
        return []
    text = (
        f"The worst {series.model} score {place(link.link)} was {figure(series.worst.value, series.unit)} "
        f"at {series.worst.timecode}, against a median of {figure(series.median, series.unit)}"
    )
    spot = where_in_picture(series.worst_map) if series.worst_map and series.worst_map[0] else "no damage"
    return [f"{text}." if spot == "no damage" else f"{text}, with the damage {spot}."]
