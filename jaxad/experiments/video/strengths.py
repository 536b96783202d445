"""Trained methods on the same simulated days with ever weaker faults, until none is found.

A faulty frame is set against the same frame of a day without faults. Against all normal frames, a
fault that leaves no trace would not be at chance: trends fall only on the ramps, and local faults
only where the receiver is warm, and a score may follow either.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import metrics
from jaxad.core.errors import InputError
from jaxad.experiments.protocol import Result
from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.video.days import score_in_context
from jaxad.experiments.video.footage import Footage, simulate_weakened_days
from jaxad.experiments.video.methods import OURS, Fitted
from jaxad.experiments.video.report import is_headline
from jaxad.report.page import Section
from jaxad.report.strengths import auroc_by_strength

_ALL = "all faults"


def grade_days(config: ConfigDict, tests_last: bool) -> dict[float, Footage]:
    """The test days at each of `config.strengths` and at 0. Their normal frames are context."""
    try:
        strengths = sorted({float(strength) for strength in config.strengths}, reverse=True)
    except ValueError as error:
        raise InputError(f"config.strengths must be numbers, not {config.strengths}") from error
    if not strengths:
        return {}
    graded = {}
    for strength in dict.fromkeys([*strengths, 0.0]):
        days = simulate_weakened_days(config, strength, tests_last)
        parts = np.where(days.table["label"] == 1, "test", "context")
        graded[strength] = days._replace(table=days.table.assign(part=parts))
    return graded


def evaluate(
    graded: dict[float, Footage], method: str, fitted: Fitted, seed: int
) -> Iterator[Result]:
    """Yields results whose metrics are named `auroc/strength S of KIND`."""
    if not graded:
        return
    scores = {}
    faults = {}
    for strength, days in graded.items():
        by_frame, _ = score_in_context(method, fitted, days, "test")
        table = days.table.loc[by_frame.index].set_index("id")
        scores[strength] = by_frame.set_axis(table.index)
        faults[strength] = table["fault"]
    kinds = faults[0]  # its days end soonest, so every strength has these frames
    groups = {_ALL: kinds.index} | dict(sorted(kinds.groupby(kinds).groups.items()))
    for name in filter(is_headline, scores[0]):
        areas = {
            f"auroc/strength {strength:g} of {kind}": metrics.auroc(
                np.concatenate([scores[0][name][ids], scores[strength][name][ids]]),
                np.repeat([0, 1], len(ids)),
            )
            for strength in graded
            if strength
            for kind, ids in groups.items()
        }
        yield Result(graded[0].name, name, seed, areas, {})


def summarize(results: pd.DataFrame) -> list[Section]:
    """A table and the plot, and folded, a table for each kind of fault."""
    named = results["metric"].str.extract(r"^auroc/strength (?P<strength>\S+) of (?P<kind>.+)")
    rows = results.assign(**named, value=100 * results["value"]).dropna(subset="kind")
    if not len(rows):
        return []
    by_kind = {str(kind): kind_rows for kind, kind_rows in rows.groupby("kind", sort=False)}
    tables = {kind: _tabulate(kind_rows) for kind, kind_rows in by_kind.items()}
    caption = "The same simulated test days at each strength. No method is trained again."
    picture = auroc_by_strength(tables, list(OURS.values()), caption)._replace(file="strengths.png")
    text = (
        "The faulty test frames against the same frames without their faults, so 50 is chance. "
        "Strength 1 has the faults of the tables above, which set them against all normal frames."
    )
    title = f"{rows['dataset'].iloc[0]}, AUROC by the strength of"
    overall = by_kind.pop(_ALL)
    sections = [
        section_with_spread(
            f"{title} {_ALL} (%)", overall, _tabulate, text=text, pictures=[picture], digits=1
        )
    ]
    for kind, kind_rows in by_kind.items():
        heading = f"{title} {kind} faults (%)"
        sections.append(section_with_spread(heading, kind_rows, _tabulate, digits=1, folded=True))
    return sections


def _tabulate(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.pivot_table("value", "method", "strength", sort=False)
