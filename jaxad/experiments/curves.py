"""The loss curves of a run's trainings: as a table, as plots, and as TensorBoard's files."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxad.report import plots
from jaxad.report.page import Section
from jaxad.training import History

CURVE_COLUMNS = ["dataset", "method", "seed", "fit", "member", "epoch", "training", "validation"]
_COLOURS = {"training": plots.NORMAL, "validation": plots.ANOMALOUS}
_PLOTS_PER_ROW = 3
_MOST_LINES = 300  # in one plot; more only cover each other
_MOST_MEMBER_TAGS = 64  # TensorBoard draws a chart for each
_FULL_INK_LINES = 4  # more lines than this are drawn fainter
_LOG_RATIO = 20  # of the largest loss to the least, above which a linear axis hides the end


def tabulate_history(history: History) -> pd.DataFrame:
    """Gives a row for each epoch that each member ran. Epochs count from 1.

    >>> losses = np.array([[3.0, 2], [4, np.nan]])
    >>> tabulate_history(History(losses, losses * np.nan)).iloc[:, :3].to_numpy().tolist()
    [[0.0, 1.0, 3.0], [0.0, 2.0, 2.0], [1.0, 1.0, 4.0]]
    """
    training = np.asarray(history.training, float)
    validation = np.asarray(history.validation, float)
    members, epochs = np.nonzero(~np.isnan(training) | ~np.isnan(validation))
    return pd.DataFrame(
        {
            "member": members,
            "epoch": epochs + 1,
            "training": training[members, epochs],
            "validation": validation[members, epochs],
        }
    )


def write_events(folder: Path, history: History) -> None:
    """Writes one TensorBoard run: the mean over the members, and an ensemble's members too."""
    from tensorboardX import SummaryWriter  # it is slow to import, and many runs train no network

    for earlier in folder.glob("events.out.tfevents.*"):
        earlier.unlink()
    curves = tabulate_history(history)
    members = curves["member"].nunique()
    # An absolute path, since the writer takes a name with a colon for a cloud service's.
    with SummaryWriter(str(folder.resolve())) as writer:
        for part in _COLOURS:
            losses = curves.dropna(subset=part)
            for epoch, loss in losses.groupby("epoch")[part].mean().items():
                writer.add_scalar(f"loss/{part}", loss, epoch)
            if 1 < members <= _MOST_MEMBER_TAGS:
                for member, epoch, loss in losses[["member", "epoch", part]].itertuples(False):
                    writer.add_scalar(f"members_{part}/{member}", loss, epoch)


def plot_curves(curves: pd.DataFrame) -> Sequence[Section]:
    """Draws a plot for each method that trained a network, from rows of `curves.csv`."""
    if curves.empty:
        return []
    methods = curves.groupby("method", sort=False)
    columns = min(_PLOTS_PER_ROW, len(methods))
    with plots.canvas(math.ceil(len(methods) / columns), columns) as canvas:
        for axes, (method, rows) in zip(canvas.axes.flat, methods, strict=False):
            _plot_method(axes, method, rows)
        for unused in canvas.axes.flat[len(methods) :]:
            unused.set_visible(False)
        picture = canvas.picture(
            "The mean loss in each epoch, with a line for each network: every member, data set and "
            f"seed, up to {_MOST_LINES}. All are in curves.csv, and in the folder tensorboard."
        )
    return [Section("Training curves", pictures=[picture._replace(file="curves.png")])]


def _plot_method(axes: Axes, method: str, curves: pd.DataFrame) -> None:
    networks = [rows for _, rows in curves.groupby(["dataset", "seed", "fit", "member"])]
    shown = networks[:: math.ceil(len(networks) / _MOST_LINES)]
    opacity = min(1, math.sqrt(_FULL_INK_LINES / len(shown)))
    for part, colour in _COLOURS.items():
        lines = [rows.dropna(subset=part) for rows in shown if rows[part].notna().any()]
        for line in lines:
            marker = "." if len(line) == 1 else ""
            axes.plot(line["epoch"], line[part], marker=marker, color=colour, alpha=opacity, lw=1)
        if lines:
            axes.plot([], [], color=colour, label=part)
    losses = curves[list(_COLOURS)]
    if 0 < _LOG_RATIO * losses.min().min() < losses.max().max():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.locator_params(axis="x", integer=True)
    axes.set(title=f"{method}: {len(networks)} network(s)", xlabel="epoch", ylabel="loss")
    axes.legend()
