"""Reads a channel's `scores`: first each series' figures, and then its detail."""

from collections.abc import Iterator, Mapping
from typing import Any

from vqstream.operators.models.catalogue import MODELS

from .findings import Part, Point, Series, Setup
from .selection import Selection

Key = tuple[str, str, str]
"""The link's two nodes, and the model."""

_KEY = "from_node, to_node, model"
_BADNESS = """
    CASE WHEN list_contains($rising, model) THEN -value WHEN list_contains($falling, model) THEN value END
"""


def read_series(selection: Selection) -> Iterator[tuple[Key, Series]]:
    rows = selection.rows(
        f"""
        SELECT {_KEY}, any_value(unit), max(epoch(end_time - time)), count(*), min(value), median(value), max(value),
            count(within_threshold), count(*) FILTER (NOT within_threshold),
            arg_max((epoch_us(time), timecode, value, parts, damage_map), (badness, -epoch_us(time)))
                FILTER (badness IS NOT NULL)
        FROM (SELECT *, {_BADNESS} AS badness FROM chosen_scores) GROUP BY ALL ORDER BY {_KEY}
        """,
        **_directions(),
    )
    for from_node, to_node, model, *figures, worst in rows:
        point, parts, damage = (Point(*worst[:3]), worst[3] or {}, worst[4]) if worst else (None, {}, None)
        figures += point, parts, damage
        yield (from_node, to_node, model), Series(model, *figures)


def add_detail(selection: Selection, series: Mapping[Key, Series], points: int) -> None:
    """`points` is the most that one timeline may have."""
    for add in (_add_parts, _add_setups, _add_notes, _add_mean_maps):
        add(selection, series)
    _add_points(selection, series, points)


def _directions() -> dict[str, list[str]]:
    """The models whose scores rise with quality, and those whose scores fall."""
    return {
        word: [name for name, model in MODELS.items() if model.higher_is_better is sense]
        for word, sense in (("rising", True), ("falling", False))
    }


def _rows(
    selection: Selection, series: Mapping[Key, Series], sql: str, **parameters: object
) -> Iterator[tuple[Series, tuple[Any, ...]]]:
    """A worker may have begun a new series since the figures were read."""
    for row in selection.rows(sql, **parameters):
        if found := series.get((row[0], row[1], row[2])):
            yield found, row[3:]


def _add_points(selection: Selection, series: Mapping[Key, Series], points: int) -> None:
    """Of each run of windows it keeps the worst, or both extremes where the model has no worse."""
    sql = f"""
        , numbered AS (
            SELECT {_KEY}, (epoch_us(time), timecode, value) AS point, value, {_BADNESS} AS badness,
                row_number() OVER (PARTITION BY {_KEY} ORDER BY time) - 1 AS place,
                ceil(count(*) OVER (PARTITION BY {_KEY}) / if(badness IS NULL, $points // 2, $points))::BIGINT AS stride
            FROM chosen_scores
        )
        SELECT {_KEY}, stride,
            arg_max(point, (coalesce(badness, value), -place)), arg_max(point, (coalesce(badness, -value), -place))
        FROM numbered GROUP BY {_KEY}, stride, place // stride ORDER BY min(place)
    """
    for found, (stride, *extremes) in _rows(selection, series, sql, points=points, **_directions()):
        found.stride = stride
        found.points += sorted({Point(*point) for point in extremes})


def _add_parts(selection: Selection, series: Mapping[Key, Series]) -> None:
    sql = f"""
        SELECT {_KEY}, part.key, min(part.value), median(part.value), max(part.value)
        FROM (SELECT {_KEY}, unnest(map_entries(parts)) AS part FROM chosen_scores)
        WHERE isfinite(part.value) GROUP BY ALL ORDER BY ALL
    """
    for found, row in _rows(selection, series, sql):
        found.parts.append(Part(*row))


def _add_setups(selection: Selection, series: Mapping[Key, Series]) -> None:
    sql = f"""
        SELECT {_KEY}, model_version, parameters, threshold, epoch_us(min(time)) AS first_us, count(*)
        FROM chosen_scores GROUP BY ALL ORDER BY first_us
    """
    for found, row in _rows(selection, series, sql):
        found.setups.append(Setup(*row))


def _add_notes(selection: Selection, series: Mapping[Key, Series]) -> None:
    sql = f"""
        SELECT {_KEY}, note FROM (SELECT {_KEY}, unnest(notes) AS note FROM chosen_scores)
        GROUP BY ALL ORDER BY count(*) DESC, note
    """
    for found, (note,) in _rows(selection, series, sql):
        found.notes.append(note)


def _add_mean_maps(selection: Selection, series: Mapping[Key, Series]) -> None:
    """Where the map's grid changed on the way, that of the most windows."""
    sql = f"""
        , cells AS (
            SELECT {_KEY}, height, width, place, avg(cell) AS mean, count(*) AS windows
            FROM (
                SELECT {_KEY}, len(damage_map) AS height, len(damage_map[1]) AS width,
                    unnest(flatten(damage_map)) AS cell, unnest(range(height * width)) AS place
                FROM chosen_scores WHERE damage_map IS NOT NULL
            ) GROUP BY ALL
        )
        SELECT {_KEY}, width, list(mean ORDER BY place) FROM cells
        GROUP BY {_KEY}, height, width ORDER BY max(windows)
    """
    for found, (width, cells) in _rows(selection, series, sql):
        found.mean_map = [cells[at : at + width] for at in range(0, len(cells), width)]
