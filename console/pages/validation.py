"""What `validate` found, in words and as a page of scatter plots."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vqstream.operators.models.catalogue import MODELS
from vqstream.operators.statistics.agreement import Agreement, Difference, Share
from vqstream.operators.statistics.mapping import MosMapping
from vqstream.streams.sheets.scores import Study
from vqstream.streams.sheets.sheet import key, without_unit

from ..files import write_whole

_CURVE_POINTS = 200


def figures(found: Agreement) -> Iterator[tuple[str, str, str]]:
    """Each one's name, value and interval."""
    estimates = {
        "Pearson, mapped": found.pearson,
        "Pearson, raw": found.raw_pearson,
        "Spearman": found.spearman,
        "RMSE": found.rmse,
        "Outlier ratio": found.outlier_ratio,
        "k_B": found.k_b,
    }
    for name, each in estimates.items():
        if each:
            counted = f", {each.count} of {each.of}" if isinstance(each, Share) else ""
            yield name, f"{each.value:.4f}", f"{each.low:.3f} to {each.high:.3f}{counted}"
    yield "R², free cubic", f"{found.free_cubic_r2:.4f}", ""


def setting(metric: str, mapping: MosMapping) -> str:
    """The line for a channel's table in the configuration."""
    model = next((name for name in MODELS if key(name) == key(without_unit(metric))), "MODEL")
    return f"{model}.mos = {mapping.as_toml()}"


def verdict(test: Difference) -> str:
    p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"
    if test.significant:
        return f"{test.better} predicts viewers better than {test.worse} ({p})"
    return f"{test.better} and {test.worse} cannot be told apart ({p})"


def write_plots(
    out: Path, study: Study, found: dict[str, Agreement], tests: list[Difference], notes: list[str]
) -> None:
    from .rendering import asset, chart_library, render_page

    panels = [
        {"name": name, "found": each, "figures": figures(each), "setting": setting(name, each.mapping)}
        | {"plot": _plot(study, name, each.mapping)}
        for name, each in sorted(found.items(), key=lambda item: -item[1].pearson.value)
    ]
    scripts = [chart_library(), asset("charts.js"), asset("validation.js")]
    write_whole(
        out, render_page("validation.html", scripts, panels=panels, verdicts=list(map(verdict, tests)), notes=notes)
    )


def _plot(study: Study, metric: str, mapping: MosMapping) -> dict[str, Any]:
    """What validation.js draws."""
    columns = (study.scores[metric].tolist(), study.panel.mos.tolist(), study.panel.ci95.tolist())
    along = np.linspace(*mapping.scores, _CURVE_POINTS).tolist()
    return {
        "metric": metric,
        "against": study.against.upper(),
        "kind": mapping.kind,
        "curve": {"x": along, "y": list(map(mapping, along))},
        "clips": [
            {"name": name, "score": score, "mos": mos, "ci95": None if math.isnan(ci95) else ci95}
            | {"outlier": abs(mapping(score) - mos) > ci95}
            for name, score, mos, ci95 in zip(study.clips, *columns, strict=True)
            if not math.isnan(score + mos)
        ],
    }
