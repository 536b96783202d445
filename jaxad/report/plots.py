"""The report's plots. They use no pyplot state, so they leave a notebook's backend alone."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxad import metrics
from jaxad.report.decimation import extremes
from jaxad.report.page import Picture

# Blue and orange, which colour-blind readers can tell apart, and a grey.
NORMAL = "#0072b2"
ANOMALOUS = "#d55e00"
NEUTRAL = "#7a8591"
_LINES = [ANOMALOUS, NORMAL, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", NEUTRAL, "#000000"]
_MOST_DOTS = 50_000  # more take long to draw, and only cover each other
_MOST_LARGE_DOTS = 200  # more would overlap
_HISTOGRAM_BINS = 50
_HISTOGRAM_QUANTILES = (0.002, 0.998)  # a few outliers must not squeeze the rest into one bin
_WIDE_RATIO = 50  # of the largest score to the median, above which a linear axis hides the rest
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={_LINES})",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a column named $x$ is not a formula
}


class Canvas:
    """A grid of axes, `[rows, columns]`, that becomes a `Picture`."""

    def __init__(self, rows: int, columns: int, row_height: float) -> None:
        self.figure = Figure(figsize=(11, row_height * rows), layout="constrained")
        self.axes = self.figure.subplots(rows, columns, squeeze=False)

    def picture(self, caption: str) -> Picture:
        png = io.BytesIO()
        self.figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
        return Picture(base64.b64encode(png.getvalue()).decode(), caption)


@contextlib.contextmanager
def canvas(rows: int = 1, columns: int = 1, row_height: float = 2.5) -> Iterator[Canvas]:
    """Draw, and take the picture, inside this block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Canvas(rows, columns, row_height)


def scores_over_time(
    axes: Axes,
    scores: np.ndarray,
    flagged: np.ndarray | None,
    names: tuple[str, str] = ("normal", "anomalous"),
) -> None:
    """A dot for each sample, in order, in two colours if some are `flagged`."""
    position = np.arange(len(scores))
    if len(scores) > 2 * _MOST_DOTS:  # the extremes, and enough of the others to fill in between
        position = np.union1d(extremes(scores, _MOST_DOTS), position[:: len(scores) // _MOST_DOTS])
        scores = scores[position]
        if flagged is not None:
            flagged = flagged[position]
    size = 3 if len(scores) > _MOST_LARGE_DOTS else 6
    style = {"linestyle": "", "marker": ".", "markersize": size}
    if flagged is None:
        axes.plot(position, scores, color=NORMAL, **style)  # type: ignore[arg-type]
    else:
        for chosen, colour, name in [(~flagged, NORMAL, names[0]), (flagged, ANOMALOUS, names[1])]:
            axes.plot(position[chosen], scores[chosen], color=colour, label=name, **style)  # type: ignore[arg-type]
    axes.set_xlabel("sample")


def precision_recall_curves(
    axes: Axes, scores: Mapping[str, np.ndarray], labels: np.ndarray
) -> None:
    """A curve for each method, with its average precision in the legend."""
    for name, values in scores.items():
        precision, recall = metrics.precision_recall(values, labels)
        label = f"{name} {metrics.average_precision(values, labels):.2f}"
        axes.step([0, *recall], [precision[0], *precision], where="pre", label=label, linewidth=1.2)
    axes.set(xlabel="recall", ylabel="precision", xlim=(0, 1.01), ylim=(0, 1.03))
    axes.legend(loc="best", frameon=True, edgecolor="none", framealpha=0.85)


def score_histogram(axes: Axes, scores: np.ndarray, anomalous: np.ndarray) -> None:
    """Each class's share of samples by score, on a log scale if the scores are positive."""
    is_positive = scores.min() > 0
    values = np.log10(scores) if is_positive else scores
    values = np.clip(values, *np.quantile(values, _HISTOGRAM_QUANTILES))
    bins = np.histogram_bin_edges(values, _HISTOGRAM_BINS).tolist()
    for chosen, colour, name in [
        (~anomalous, NORMAL, "normal"),
        (anomalous, ANOMALOUS, "anomalous"),
    ]:
        if chosen.any():
            axes.hist(values[chosen], bins, density=True, color=colour, alpha=0.55, label=name)
    axes.set(xlabel="log10 score" if is_positive else "score", yticks=[])
    axes.legend()


def log_scale_if_wide(axes: Axes, scores: np.ndarray) -> None:
    """Keeps a few huge scores from flattening the rest."""
    typical = float(np.median(np.abs(scores)))
    if 0 < _WIDE_RATIO * typical < scores.max():
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical)), linscale=0.5)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(min(0, 1.1 * scores.min()), 1.5 * scores.max())
