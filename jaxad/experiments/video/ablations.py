"""The ablations of both thermal papers: which variants to train, and a table for each study."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import InputError
from jaxad.experiments.contenders import Contender
from jaxad.experiments.panels import Panel, draw_curves
from jaxad.experiments.spread import section_with_spread, spread_over_seeds
from jaxad.experiments.video.methods import TEST_SETUPS, title_of
from jaxad.experiments.video.report import TRAINED_ON, average, split_metrics
from jaxad.report.page import Picture, Section

_TIMES = {
    "both times": {"uses_gap": True, "uses_elapsed": True},
    "no time since the start": {"uses_gap": True, "uses_elapsed": False},
    "no gap": {"uses_gap": False, "uses_elapsed": True},
    "neither time": {"uses_gap": False, "uses_elapsed": False},
}
_AREAS = ("AUROC", "average precision")
_GRID = "LSTM layers and the code's size"


class Variant(NamedTuple):
    """A method with other options than the config's. One that changes none has no name."""

    name: str
    changes: dict[str, Any]


UNCHANGED = Variant("", {})

_Study = dict[str, dict[str, Any]]
"""For each row of a table, the options that it sets."""


@dataclasses.dataclass(frozen=True)
class Ablations:
    """A config's studies of one of our methods.

    Attributes:
        method: `forecast` or `density`.
        options: the config's for it.
        studies: by title.
    """

    method: str
    options: dict[str, Any]
    studies: dict[str, _Study]

    @classmethod
    def of(cls, config: ConfigDict, method: str) -> "Ablations":
        """Reads `config.ablations`, `config.ablated` and any `config.grid`, and checks them."""
        options = config[method].to_dict()
        studies = _list_single_changes(config, method) if config.ablations else {}
        if grid := _list_pairs(config.get("grid", ConfigDict()).to_dict()):
            studies[_GRID] = grid
        ablations = cls(method, options, studies)
        for variant in ablations.list_variants():
            Contender(method, "frames", options).method.factory(**options | variant.changes)
        return ablations

    def list_variants(self) -> list[Variant]:
        """Gives each row's variant. Rows that set what the config already has share one."""
        return [
            self._find_variant(*row) for study in self.studies.values() for row in study.items()
        ]

    def without_variants(self, metrics: pd.DataFrame) -> pd.DataFrame:
        """Leaves out the results that the studies' own tables show."""
        titles = [title_of(self.method, name) for name, _ in self.list_variants() if name]
        return metrics[~metrics["method"].str.split(": ").str[0].isin(titles)]

    def summarize(self, metrics: pd.DataFrame) -> list[Section]:
        """Makes a table for each study and data set, and for the grid, its plot."""
        if metrics.empty:
            return []
        results = split_metrics(metrics)
        results = results[results["measure"].isin(_AREAS) & results["frames"].isin(TEST_SETUPS)]
        results = results.assign(dataset=results["dataset"].str.split(TRAINED_ON).str[0])
        return [
            section
            for dataset, rows in results.groupby("dataset", sort=False)
            for section in self._report_studies(str(dataset), rows)
        ]

    def _find_variant(self, name: str, settings: dict[str, Any]) -> Variant:
        is_same = all(self.options[option] == value for option, value in settings.items())
        return UNCHANGED if is_same else Variant(name, settings)

    def _report_studies(self, dataset: str, results: pd.DataFrame) -> Iterator[Section]:
        tabulate = functools.partial(average, ["setting"], ["measure", "frames"])
        text = f"With the score {self.options['score']}. Every row is trained afresh."
        for title, study in self.studies.items():
            parts = []
            for name, settings in study.items():
                method = title_of(self.method, self._find_variant(name, settings).name)
                parts.append(results[results["method"] == method].assign(setting=name, **settings))
            rows = pd.concat(parts)
            pictures = [_draw_grid(dataset, rows)] if title == _GRID else []
            heading = f"{title_of(self.method)} on {dataset}: {title} (%)"
            yield section_with_spread(
                heading, rows, tabulate, text=text, pictures=pictures, digits=1
            )


def _list_single_changes(config: ConfigDict, method: str) -> dict[str, _Study]:
    studies: dict[str, _Study] = {"the time inputs": dict(_TIMES)}
    if method == "forecast":
        epochs = config.forecast.pretraining_epochs
        studies["pretraining"] = {
            "as configured": {"pretraining_epochs": epochs},
            "no pretraining": {"pretraining_epochs": 0},
        }
    for option, values in config.ablated.items():
        if values:
            with_own = sorted({*values, config[method][option]})
            studies[option] = {f"{option} {value}": {option: value} for value in with_own}
    return studies


def _list_pairs(grid: dict[str, tuple[int, ...] | None]) -> _Study:
    layers = grid.get("lstm_layers") or ()
    sizes = grid.get("latent") or ()
    if bool(layers) != bool(sizes):
        raise InputError("config.grid needs both its lstm_layers and its latent")
    return {
        f"lstm_layers {count}, latent {size}": {"lstm_layers": count, "latent": size}
        for count, size in itertools.product(layers, sizes)
    }


def _draw_grid(dataset: str, results: pd.DataFrame) -> Picture:
    def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
        table = rows.pivot_table("value", "lstm_layers", "latent")
        return table.rename(index="{} LSTM layer(s)".format)

    grid = [
        [
            Panel(f"{measure} (%), {frames}", tabulate(rows), spread_over_seeds(rows, tabulate))
            for frames, rows in by_measure.groupby("frames", sort=False)
        ]
        for measure, by_measure in results.groupby("measure", sort=False)
    ]
    caption = "As the paper's figure 5. Any bars give the standard deviation between the seeds."
    return draw_curves(grid, "the code's size", caption, f"figure-5 {dataset}")
