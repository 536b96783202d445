"""A bearing's condition indicators, and its envelope spectrum with the defect frequencies."""

import numpy as np
import pandas as pd

from jaxad.features.condition import HARMONICS, prominence
from jaxad.kinds.views import Bearing
from jaxad.report import plots
from jaxad.report.page import Picture, Section

# Decibels for a factor of ten: 20 for an amplitude, and 10 for the kurtosis.
_DECIBELS = {"RMS": 20, "kurtosis": 10, "crest factor": 20, "envelope line": 20}
_DEFECT_COLOURS = ("#7a8591", "#009e73", "#cc79a7", "#e69f00")
_HOW_TO_MARK = (
    "To mark the defect frequencies, fit with --config.vibration.shaft_rpm, balls, ball_diameter "
    "and pitch_diameter."
)


def bearing_section(view: Bearing) -> Section:
    """Plots the indicators and the spectra, and tabulates each part's prominence."""
    has_spectrum = len(view.hz) > 1
    pictures = [_plot_trends(view)]
    if has_spectrum:
        pictures.append(_plot_envelopes(view))
    if not view.defects:
        return Section("The bearing", _HOW_TO_MARK, pictures=pictures)
    if not has_spectrum:
        return Section("The bearing", pictures=pictures)
    table = pd.DataFrame({"Hz": view.defects}).rename_axis("part")
    for name, envelope in view.envelopes.items():
        table[name] = [prominence(view.hz, envelope, hz) for hz in view.defects.values()]
    text = (
        "By how many decibels the envelope spectrum stands above its surroundings at each part's "
        "frequency and its harmonics. A part that stands far above its healthy figure is suspect."
    )
    return Section("The bearing", text, table, pictures, digits=1)


def _plot_trends(view: Bearing) -> Picture:
    with plots.canvas(2, 2, row_height=1.9) as canvas:
        for (name, decibels), axes in zip(view.trends.items(), canvas.axes.flat, strict=True):
            values = 10 ** (decibels / _DECIBELS[name])
            plots.scores_over_time(axes, values, view.is_alarm)
            plots.log_scale_if_wide(axes, values)
            axes.set_title(name, loc="left")
        return canvas.picture(
            "Alarms are orange. RMS is in the signal's unit, and noise has a kurtosis of 3. The "
            "envelope line is that spectrum's peak over its median."
        )


def _plot_envelopes(view: Bearing) -> Picture:
    with plots.canvas(len(view.envelopes), row_height=1.8) as canvas:
        for (name, envelope), (axes,) in zip(view.envelopes.items(), canvas.axes, strict=True):
            axes.plot(view.hz, envelope, color=plots.NORMAL, linewidth=1)
            for (part, hz), colour in zip(view.defects.items(), _DEFECT_COLOURS, strict=False):
                style = {"color": colour, "linestyle": "--", "linewidth": 1, "label": part}
                harmonics = hz * np.arange(1, HARMONICS + 1)
                axes.vlines(harmonics, 0, 1.05 * envelope.max(), zorder=1, **style)
            axes.set(xlim=(0, view.hz[-1]), ylim=(0, None))
            axes.set_title(name, loc="left")
        axes.set_xlabel("Hz")
        if view.defects:
            canvas.figure.legend(
                *axes.get_legend_handles_labels(), loc="outside upper right", ncols=4
            )
        return canvas.picture(
            "The envelope spectrum: how often the signal is struck. Each is the median of up to "
            "32 samples."
        )
