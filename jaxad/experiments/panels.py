"""Tables drawn as curves: a panel for each table, a line for each of its rows."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxad.experiments.keeping import FIGURES, escape
from jaxad.report import plots
from jaxad.report.page import Picture

_MARKERS = "os^vDPX*<"  # one more than there are colours, so that no two lines look alike
# The markers are hollow, so that equal lines do not hide each other.
_LINE: dict[str, Any] = {"linewidth": 1.2, "markersize": 6, "fillstyle": "none"}
_LEGEND_COLUMNS = 4  # as many of the longest names as fit across a picture
_PANEL_HEIGHT = 2.4  # in inches
_LEGEND_ROW_HEIGHT = 0.22  # likewise
_MOST_LEVEL_LETTERS = 36  # in the labels of an axis; more would touch, so they are slanted


class Panel(NamedTuple):
    """One plot.

    Attributes:
        title: above it.
        table: `[lines, places]`. The places are evenly spaced, in the order of the columns.
        spread: of the same shape, drawn as bars on each side of the points.
        mark: a level to compare the lines with, as one number or one for each place.
    """

    title: str
    table: pd.DataFrame
    spread: pd.DataFrame | None = None
    mark: float | Sequence[float] | None = None


def draw_curves(grid: Sequence[Sequence[Panel]], x_label: str, caption: str, name: str) -> Picture:
    """Draws rows of panels with one legend. A line has the same style in every panel."""
    panels = list(itertools.chain.from_iterable(grid))
    styles = _choose_styles(name for panel in panels for name in panel.table.index)
    legend_height = _LEGEND_ROW_HEIGHT * math.ceil(len(styles) / _LEGEND_COLUMNS)
    row_height = _PANEL_HEIGHT + legend_height / len(grid)
    with plots.canvas(len(grid), len(grid[0]), row_height) as canvas:
        lines: dict[str, Any] = {}
        for panel, axes in zip(panels, canvas.axes.flat, strict=True):
            lines |= _draw_panel(axes, panel, styles)
        for axes in canvas.axes[-1]:
            axes.set_xlabel(x_label)
        canvas.figure.legend(
            list(lines.values()), list(lines), loc="outside lower center", ncols=_LEGEND_COLUMNS
        )
        return as_figure(canvas.picture(caption), name)


def as_figure(picture: Picture, name: str) -> Picture:
    """Has a picture written to the work directory too, as `figures/NAME.png`."""
    return picture._replace(file=f"{FIGURES}/{escape(name)}.png")


def _choose_styles(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    return {
        name: {"color": f"C{number}", "marker": _MARKERS[number % len(_MARKERS)]}
        for number, name in enumerate(dict.fromkeys(names))
    }


def _draw_panel(axes: Axes, panel: Panel, styles: dict[Any, dict[str, Any]]) -> dict[str, Any]:
    """Returns each line's handle for the legend, by its name there."""
    places = np.arange(len(panel.table.columns))
    if panel.mark is not None:
        levels = np.broadcast_to(panel.mark, places.shape)
        axes.plot(places, levels, "_--", color=plots.NEUTRAL, linewidth=1)
    spread = None if panel.spread is None else panel.spread.reindex_like(panel.table)
    lines = {}
    for name, values in panel.table.iterrows():
        bars = None if spread is None else spread.loc[name]
        drawn = axes.errorbar(places, values, bars, **_LINE, **styles[name])
        label = ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        lines[label] = drawn.lines[0]
    labels = [str(place) for place in panel.table.columns]
    axes.set_xticks(places, labels)
    if len("".join(labels)) > _MOST_LEVEL_LETTERS:
        axes.tick_params(axis="x", labelrotation=30)
    if not panel.table.any(axis=None) and panel.mark is None:  # else it would show negative shares
        axes.set_yticks([0])
    axes.set_title(panel.title)
    return lines
