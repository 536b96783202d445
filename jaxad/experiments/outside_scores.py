"""Scores from another library, set beside an experiment's own on the same samples."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxad import metrics
from jaxad.core.errors import InputError, some_of, warn
from jaxad.data import read_table
from jaxad.experiments.protocol import METRIC_COLUMNS
from jaxad.report.page import Section

_MEASURES = {"auroc": metrics.auroc, "average_precision": metrics.average_precision}
_Row = tuple[str, str, int, str, float]  # the METRIC_COLUMNS


def read_scores(paths: Sequence[Path]) -> pd.DataFrame:
    """Reads `id`, `score` and any `dataset` and `method`, which defaults to the file's name."""
    parts = []
    for path in paths:
        table = read_table(path)
        columns = {
            "id": _to_text(table.frame[table.require("id")]),
            "score": table.numbers("score"),
        }
        for name, default in [("dataset", ""), ("method", path.stem)]:
            column = table.find(name)
            columns[name] = _to_text(table.frame[column]) if column else default
        part = pd.DataFrame(columns)
        is_repeat = part.duplicated(["dataset", "method", "id"])
        if is_repeat.any():
            place = table.place(int(is_repeat.argmax()), "id")
            raise InputError(f"{place}: this id has two scores")
        parts.append(part)
    return pd.concat(parts)


def compare(outside: pd.DataFrame, ours: pd.DataFrame) -> tuple[pd.DataFrame, list[Section]]:
    """Returns rows for `metrics.csv`, and a table that has our methods beside them."""
    outside_rows: list[_Row] = []
    our_rows: list[_Row] = []
    if "label" not in ours:
        ours = ours.assign(label=None)
    for dataset, labelled in ours.dropna(subset="label").groupby("dataset", sort=False):
        samples = labelled[labelled["method"] == labelled["method"].iloc[0]]
        rows = _measure_outside(dataset, outside, samples)
        if not rows:
            continue
        outside_rows += rows
        for method, scored in labelled.groupby("method", sort=False):
            our_rows += _measure(dataset, method, scored["score"], scored)
    measured = pd.DataFrame(outside_rows, columns=METRIC_COLUMNS)
    if not outside_rows:
        warn(
            "no outside scores were compared: their ids must be those of scores.csv, "
            f"such as {ours['id'].iloc[0]}"
        )
        return measured, []
    together = pd.DataFrame(outside_rows + our_rows, columns=METRIC_COLUMNS)
    table = together.pivot_table("value", ["dataset", "method"], "metric").rename_axis(columns=None)
    section = Section("With outside scores", "On the first seed's samples.", table, digits=3)
    return measured, [section]


def _measure_outside(dataset: str, outside: pd.DataFrame, samples: pd.DataFrame) -> list[_Row]:
    """Measures each outside method that has a score for every one of these labelled samples."""
    ids = _to_text(samples["id"])
    has_both_classes = 0 < samples["label"].to_numpy(int).mean() < 1
    rows = []
    for method, theirs in outside[outside["dataset"].isin(["", dataset])].groupby("method"):
        scores = theirs.drop_duplicates("id").set_index("id")["score"].reindex(ids)
        if scores.notna().all() and has_both_classes:
            rows += _measure(dataset, f"{method} (outside)", scores, samples)
        elif scores.notna().any():
            missing = some_of(scores.index[scores.isna()])
            warn(f"{method} is left out of {dataset}: it has no score for {missing}")
    return rows


def _measure(dataset: str, method: str, scores: pd.Series, samples: pd.DataFrame) -> list[_Row]:
    labels = samples["label"].to_numpy(int)
    seed = samples["seed"].iloc[0]
    return [
        (dataset, method, seed, name, measure(scores, labels))
        for name, measure in _MEASURES.items()
    ]


def _to_text(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: f"{cell:.0f}" if isinstance(cell, float) else str(cell))
