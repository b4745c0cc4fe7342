"""The report: one HTML file that needs nothing else."""

import math
import time
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from vqstream.streams.report.channels import review
from vqstream.streams.report.findings import ChannelFindings, DamageMap, LinkFindings, Series

from ..files import write_whole
from . import words
from .rendering import asset, chart_library, render_page


def write_report(
    results: str | Path,
    out: Path,
    channels: Sequence[str] = (),
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[ChannelFindings]:
    """Returns what it shows, the worst channel first."""
    found = review(results, channels, start, end)
    page = render_page(
        "report.html",
        [chart_library(), asset("charts.js"), asset("report.js")],
        channels=found,
        timeline=_timeline,
        cells=_cells,
        version=version("vqstream"),
        made_us=time.time_ns() // 1000,
    )
    write_whole(out, page)
    return found


def _timeline(channel: ChannelFindings, link: LinkFindings, series: Series) -> dict[str, Any]:
    """What report.js draws. Times are in seconds from `origin`."""

    def seconds(time_us: int) -> float:
        return round((time_us - channel.first_us) / 1e6, 3)

    peers = [other.series[series.model] for other in channel.links if series.model in other.series]
    thresholds = [setup.threshold for setup in series.setups if setup.threshold is not None]
    levels = [*thresholds, *(level for peer in peers for level in (peer.lowest, peer.highest))]
    worst = series.worst
    return {
        "origin": channel.first_us / 1e6,
        "span": seconds(channel.last_us),
        "bounds": [min(levels), max(levels)],
        "unit": series.unit,
        "step": (2 * series.stride - 0.5) * series.window_s,  # points any further apart have a gap between them
        "times": [seconds(point.time_us) for point in series.points],
        "timecodes": [point.timecode for point in series.points],
        "values": [_rounded(point.value) for point in series.points],
        "worst": worst and [seconds(worst.time_us), _rounded(worst.value)],
        "thresholds": thresholds,
        "incidents": [
            [seconds(one.time_us), seconds(one.end_time_us or one.time_us), words.kind(one), one.first_link]
            for one in channel.incidents
            if one.link == link.link and one.model in (None, series.model)
        ],
    }


def _cells(damage: DamageMap) -> list[list[float]]:
    return [[_rounded(cell, 3) if math.isfinite(cell) else 0 for cell in row] for row in damage]


def _rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")
