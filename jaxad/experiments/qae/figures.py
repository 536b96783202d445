"""The QAE-AA paper's figures 4 to 6, each with a figure that measures what it is meant to show."""

import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from jaxad import metrics
from jaxad.core.detector import per_sample
from jaxad.core.errors import InputError, check_positive
from jaxad.experiments.panels import as_figure
from jaxad.experiments.protocol import Result
from jaxad.experiments.public_tables import Task
from jaxad.experiments.qae.methods import make_error_function
from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.trained import Trained
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_SOURCES = ("error", "uncertainty")  # in the order that a pass gives them
_STEPS = {
    "ae": "AE",
    "qae_r": "QAE, A_r",
    "qae_q": "QAE, A_q",
    "qae_nqa_1": "QAE, A_nq",
    "qae_nqa_3": "QAE-AA, N=3",
}
"""The scores of figure 6, from the plain autoencoder to the whole method."""
_FITS = {"gaussian_distance": "one Gaussian", "mixture_distance": "mixture"}
_BINS = 60
_CURVE_POINTS = 400  # enough for a component that is one bin wide
_SHOWN_QUANTILES = (0.005, 0.995)  # a few outliers must not squeeze the rest into one bin


class Mixture(NamedTuple):
    """Gaussians on a line. Each field is `[components]`."""

    weights: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, components: int) -> "Mixture":
        """Fits standardised values, so that the least variance does not depend on their unit."""
        scale = values.std()
        model = GaussianMixture(min(components, len(np.unique(values))), random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(values[:, None] / scale)
        deviations = np.sqrt(model.covariances_.ravel())
        return cls(model.weights_, scale * model.means_.ravel(), scale * deviations)

    def densities(self, x: np.ndarray) -> np.ndarray:
        """Returns each component's part of the density, as `[points, components]`."""
        return self.weights * stats.norm.pdf(x[:, None], self.means, self.deviations)

    def cumulative(self, x: np.ndarray) -> np.ndarray:
        return stats.norm.cdf(x[:, None], self.means, self.deviations) @ self.weights

    def distance_from(self, values: np.ndarray) -> float:
        """Kolmogorov's: the largest gap between its distribution function and the values'."""
        return float(stats.kstest(values, self.cumulative, method="asymp").statistic)


def check_settings(config: ConfigDict, tasks: Sequence[Task]) -> None:
    settings = config.figures
    check_positive(passes=min(settings.passes, default=0), components=settings.components)
    if "qae" not in config.methods:
        raise InputError("config.figures.drawn needs qae among config.methods")
    for task in tasks:
        features = task.values.shape[1]
        if not settings.channels or not set(settings.channels) <= set(range(features)):
            raise InputError(
                f"config.figures.channels must be from 0 to {features - 1} for {task.name}, "
                f"not {settings.channels}"
            )


def measure_overlap(scores: np.ndarray, labels: np.ndarray) -> float:
    """Measures the area under both classes' densities, taking them to cross once.

    That is the least sum of the shares of false alarms and of misses, so it needs no bins.

    >>> measure_overlap(np.array([1, 2, 3, 4, 5, 6, 7, 8]), np.array([0, 0, 0, 1, 0, 1, 1, 1]))
    0.25
    """
    _, true_alarms, false_alarms = metrics.alarm_counts(scores, labels)
    return float(1 - (true_alarms / true_alarms[-1] - false_alarms / false_alarms[-1]).max())


def add_errors(
    config: ConfigDict, result: Result, model: Trained, task: Task, test: np.ndarray, is_drawn: bool
) -> Result:
    """Adds the measures of figures 4 and 5 to a QAE's result, and if `is_drawn`, the figures."""
    settings = config.figures
    passes = max(settings.passes)
    compute_errors = make_error_function(config, model.contender.options["latent"], passes)
    errors = per_sample(functools.partial(compute_errors, model.state.network), task.values[test])
    errors = errors.astype(float).reshape(len(test), passes, len(_SOURCES), -1)
    is_anomalous = task.labels[test] == 1
    squares = {
        f"{source}, pass {number}": errors[:, number - 1, place] ** 2
        for number in settings.passes
        for place, source in enumerate(_SOURCES)
    }
    measured = {
        f"source_auroc/{name}": float(np.mean([metrics.auroc(x, is_anomalous) for x in values.T]))
        for name, values in squares.items()
    }
    of_anomalies = errors[is_anomalous, 0, 0].T
    varying = {channel: values for channel, values in enumerate(of_anomalies) if values.std() > 0}
    mixtures = {
        channel: Mixture.fit(values, settings.components) for channel, values in varying.items()
    }
    if varying:
        gaussians = [Mixture.fit(values, 1) for values in varying.values()]
        for metric, fits in zip(_FITS, [gaussians, mixtures.values()], strict=True):
            distances = map(Mixture.distance_from, fits, varying.values())
            measured[metric] = float(np.mean(list(distances)))
    sections = []
    if is_drawn:
        pictures = [
            _draw_errors(task.name, of_anomalies, mixtures, settings.channels),
            _draw_sources(task.name, squares, is_anomalous, settings.channels),
        ]
        sections.append(Section(f"The QAE's errors on {task.name}", pictures=pictures))
    return result._replace(metrics=result.metrics | measured, sections=sections)


def _draw_errors(
    dataset: str, errors: np.ndarray, mixtures: dict[int, Mixture], channels: Sequence[int]
) -> Picture:
    """`errors` is `[features, anomalous rows]`."""
    with plots.canvas(1, len(channels)) as canvas:
        for channel, axes in zip(channels, canvas.axes[0], strict=True):
            values = errors[channel]
            low, high = np.quantile(values, _SHOWN_QUANTILES)
            counts, edges = np.histogram(values, _BINS, (low, high))
            heights = counts / (len(values) * np.diff(edges))
            axes.stairs(heights, edges, fill=True, color=plots.ANOMALOUS, alpha=0.5, label="errors")
            if channel in mixtures:
                x = np.linspace(edges[0], edges[-1], _CURVE_POINTS)
                parts = mixtures[channel].densities(x)
                axes.plot(x, parts, "--", color=plots.NEUTRAL, linewidth=0.8)
                axes.plot(x, parts.sum(1), color="black", linewidth=1.2, label="mixture")
            axes.set(title=f"channel {channel}", xlabel="error, in deviations of the training rows")
            axes.set(yticks=[], ylim=(0, 1.3 * heights.max()))
            axes.legend()
        caption = f"{dataset}: the anomalous rows' errors, as in the paper's figure 4."
        return as_figure(canvas.picture(caption), f"figure-4 {_set_of(dataset)}")


def _draw_sources(
    dataset: str, squares: dict[str, np.ndarray], is_anomalous: np.ndarray, channels: Sequence[int]
) -> Picture:
    """Each of `squares` is `[rows, features]`."""
    order = np.argsort(is_anomalous, kind="stable")
    with plots.canvas(len(channels), len(squares), row_height=2.2) as canvas:
        for channel, row in zip(channels, canvas.axes, strict=True):
            for (name, values), axes in zip(squares.items(), row, strict=True):
                plots.scores_over_time(axes, values[order, channel], is_anomalous[order])
                plots.log_scale_if_wide(axes, values[:, channel])
                area = 100 * metrics.auroc(values[:, channel], is_anomalous)
                axes.set(title=f"{name}: AUROC {area:.0f}", xlabel="test row")
            row[0].set_ylabel(f"channel {channel}, squared")
        legend = canvas.axes[0, 0].get_legend_handles_labels()
        canvas.figure.legend(*legend, loc="outside upper right", ncols=2, markerscale=3)
        caption = f"{dataset}: each source of the score, as in the paper's figure 5."
        return as_figure(canvas.picture(caption), f"figure-5 {_set_of(dataset)}")


def _set_of(dataset: str) -> str:
    return dataset.split("/")[0]


def summarize(config: ConfigDict, measured: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    """A table for each figure, and figure 6 itself."""
    rows = measured.assign(dataset=measured["dataset"].map(_set_of), value=100 * measured["value"])
    fits = rows.assign(column=rows["metric"].map(_FITS))
    sources = rows.assign(column=rows["metric"].str.extract("^source_auroc/(.+)")[0])
    overlaps = rows.assign(column=rows["method"].map(_STEPS))[rows["metric"] == "overlap"]
    steps = [title for title in _STEPS.values() if title in set(overlaps["column"])]

    def tabulate(chosen: pd.DataFrame) -> pd.DataFrame:
        table = chosen.pivot_table("value", "dataset", "column", sort=False)
        return table.rename_axis(index=None, columns=None)

    first_tasks = scores["dataset"].groupby(scores["dataset"].map(_set_of), sort=False).first()
    return [
        section_with_spread(
            "Distance of the anomalous rows' errors from a fitted distribution (%)",
            fits,
            tabulate,
            text="The largest gap between the two distribution functions, as a mean over the "
            f"channels. The mixture has {config.figures.components} Gaussians.",
            digits=1,
        ),
        section_with_spread(
            "AUROC (%) of one channel's squared source",
            sources,
            tabulate,
            text="Means over the channels.",
            digits=1,
        ),
        section_with_spread(
            "Overlap of the normal and the anomalous scores (%)",
            overlaps,
            lambda chosen: tabulate(chosen)[steps],
            text="The least sum of the shares of false alarms and of misses, at any threshold.",
            pictures=[
                _draw_scores(name, scores[scores["dataset"] == name]) for name in first_tasks
            ],
            digits=1,
        ),
    ]


def _draw_scores(dataset: str, scores: pd.DataFrame) -> Picture:
    methods = [method for method in _STEPS if method in set(scores["method"])]
    with plots.canvas(1, len(methods), row_height=2.2) as canvas:
        for method, axes in zip(methods, canvas.axes[0], strict=True):
            rows = scores[scores["method"] == method]
            values = rows["score"].to_numpy()
            labels = rows["label"].to_numpy()
            plots.score_histogram(axes, values, labels == 1)
            axes.set_title(f"{_STEPS[method]}: overlap {measure_overlap(values, labels):.0%}")
        caption = f"{dataset}: the first seed's test rows, as in the paper's figure 6."
        return as_figure(canvas.picture(caption), f"figure-6 {_set_of(dataset)}")
