"""The plot of each method's AUROC against the strength of the faults."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxad.report.page import Picture
from jaxad.report.plots import ANOMALOUS, NEUTRAL, NORMAL, canvas

_COLUMNS = 3  # panels in a row
_CHANCE = 50  # AUROC in percent
# The counts share no factor, so a colour that comes round again has another marker.
_COLOURS = (
    *("#7a8591", "#b5bcc4", "#c9b38c", "#b8a000", "#7b52ab", "#8c564b", "#222222"),
    *("#009e73", "#e0399b", "#17becf", "#7cb518", "#b2182b", "#f2a0c0"),
)
_MARKERS = "os^vDPX*"
_DASHES = ("--", ":", "-.")


def auroc_by_strength(
    tables: Mapping[str, pd.DataFrame], leading: Sequence[str], caption: str
) -> Picture:
    """A panel for each table, and one legend.

    Args:
        tables: by title, in percent, with a row for each method and a column for each strength.
        leading: the methods to draw heavily. A score `METHOD: NAME` has its method's colour.
        caption: of the picture.
    """
    styles = _choose_styles(list(next(iter(tables.values())).index), leading)
    with canvas(len(tables) // _COLUMNS + 1, _COLUMNS, 3.6) as drawing:
        panels = list(drawing.axes.flat)
        for axes, (title, table) in zip(panels, tables.items(), strict=False):
            places = range(len(table.columns))
            axes.axhline(_CHANCE, color=NEUTRAL, linewidth=4, alpha=0.2)
            for method, style in styles.items():
                axes.plot(places, table.loc[method], label=method, **style)
            axes.set_xticks(places, table.columns)
            axes.set(title=title, xlabel="strength", ylim=(min(45, table.min().min() - 2), 101))
        for axes in drawing.axes[:, 0]:
            axes.set_ylabel("AUROC (%)")
        for axes in panels[len(tables) :]:
            axes.set_axis_off()
        lines = panels[0].get_legend_handles_labels()
        panels[-1].legend(*lines, loc="center", handlelength=3.5, labelspacing=0.35)
        return drawing.picture(caption)


def _choose_styles(methods: Sequence[str], leading: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each method's line, in the order of the legend."""
    styles: dict[str, dict[str, Any]] = {}
    for name, colour in zip(leading, itertools.cycle((NORMAL, ANOMALOUS))):
        if name in methods:
            styles[name] = {"color": colour, "linewidth": 2.6, "zorder": 4}
        scores = [method for method in methods if method.startswith(f"{name}: ")]
        for score, dashes in zip(scores, itertools.cycle(_DASHES)):
            styles[score] = {"color": colour, "linewidth": 1.8, "linestyle": dashes, "zorder": 3}
    others = [method for method in methods if method not in styles]
    for name, colour, marker in zip(others, itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)):
        styles[name] = {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1}
    return styles
