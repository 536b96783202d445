"""Finished runs side by side: the settings in which they differ, and their metrics."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxad.core.errors import InputError, check_choice
from jaxad.experiments.protocol import METRIC_COLUMNS
from jaxad.experiments.spread import explain_spread
from jaxad.experiments.workdir import read_fields
from jaxad.report.page import Section

_FIGURE = ["dataset", "method", "metric"]


class Run(NamedTuple):
    """What is compared of a finished run: its config's fields, and the rows of `metrics.csv`."""

    fields: dict[str, Any]
    metrics: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Run":
        return cls(read_fields(folder), _read_metrics(folder))


def compare_runs(workdirs: Sequence[str | Path]) -> pd.DataFrame:
    """Sums up the metrics of finished runs over their seeds.

    Args:
        workdirs: their work directories. A sweep's stands for all its runs.

    Returns:
        A row for each `run`, `dataset`, `method` and `metric`, with the `mean`, the standard
        deviation `std` and the number of `seeds`. Each config field in which the runs differ is a
        column too, as `config.FIELD`.
    """
    runs = read_runs(workdirs)
    figures = _summarize(runs)
    settings = _list_differences(runs).T.add_prefix("config.")
    return figures.join(settings, on="run")


def tabulate_runs(runs: Mapping[str, Run], metrics: Sequence[str] = ()) -> list[Section]:
    """Tabulates each metric, with a column for each run. By default only the first is open."""
    figures = _summarize(runs)
    known = list(figures["metric"].unique())
    for metric in metrics:
        check_choice("--metric", metric, known)
    differences = _list_differences(runs)
    sections = []
    if len(differences):
        sections.append(Section("Settings that differ", table=differences.map(_show_setting)))
    for metric in metrics or known:
        rows = figures[figures["metric"] == metric]
        spread = _by_run(rows, "std") if rows["std"].notna().any() else None
        is_folded = not metrics and metric != known[0]
        table = _by_run(rows, "mean").reindex(columns=list(runs))
        section = Section(metric, table=table, spread=spread, digits=3, folded=is_folded)
        sections.append(explain_spread(section))
    return sections


def read_runs(workdirs: Sequence[str | Path]) -> dict[str, Run]:
    """Names each run by its folder, or by its whole path if two folders are called the same."""
    if isinstance(workdirs, str | Path):
        workdirs = [workdirs]
    folders: list[Path] = []
    for workdir in workdirs:
        folder = Path(workdir).expanduser()
        files = [*folder.glob("metrics.csv")] or sorted(folder.glob("*/metrics.csv"))
        if not files:
            raise InputError(f"{folder}: holds no finished run, which would have a metrics.csv")
        folders += [file.parent for file in files if file.parent not in folders]
    if not folders:
        raise InputError("give at least one run's work directory")
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(folders):
        names = [str(folder) for folder in folders]
    return dict(zip(names, map(Run.read, folders), strict=True))


def _summarize(runs: Mapping[str, Run]) -> pd.DataFrame:
    measured = pd.concat([run.metrics.assign(run=name) for name, run in runs.items()])
    values = measured.groupby(["run", *_FIGURE], sort=False)["value"]
    return values.agg(mean="mean", std="std", seeds="count").reset_index()


def _read_metrics(folder: Path) -> pd.DataFrame:
    path = folder / "metrics.csv"
    types = dict.fromkeys(_FIGURE, str) | {"value": float}
    blanks = {"value": ["", "nan"]}  # a data set may be called NA
    try:
        return pd.read_csv(
            path, usecols=METRIC_COLUMNS, dtype=types, keep_default_na=False, na_values=blanks
        )
    except ValueError as error:
        raise InputError(f"{path}: is not a run's table of metrics ({error})") from error


def _list_differences(runs: Mapping[str, Run]) -> pd.DataFrame:
    """Returns `[fields, runs]` settings, of the fields that are not the same in every run."""
    fields = {name: run.fields for name, run in runs.items()}
    differing = {}
    for field in dict.fromkeys(field for settings in fields.values() for field in settings):
        values = [settings.get(field) for settings in fields.values()]
        if any(value != values[0] for value in values):
            differing[field] = [tuple(v) if isinstance(v, list) else v for v in values]
    return pd.DataFrame(list(differing.values()), list(differing), list(runs), dtype=object)


def _show_setting(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _by_run(figures: pd.DataFrame, column: str) -> pd.DataFrame:
    table = figures.pivot_table(column, ["dataset", "method"], "run", sort=False)
    return table.rename_axis(columns=None)
