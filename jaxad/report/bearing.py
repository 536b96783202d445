"""A bearing's condition indicators, and its envelope spectrum with the defect frequencies."""

import numpy as np
import pandas as pd

from jaxad.kinds.views import Bearing
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_HARMONICS = 3
_SLIP = 0.02  # balls slip, so a line lies a little off its calculated place
_DECIBELS = {"RMS": 20, "kurtosis": 10, "crest factor": 20, "envelope line": 20}
_MARKS = ("#7a8591", "#009e73", "#cc79a7", "#e69f00")
_HOW_TO_MARK = (
    "To mark the defect frequencies, fit with --config.vibration.shaft_rpm, balls, ball_diameter "
    "and pitch_diameter."
)


def bearing_section(view: Bearing) -> Section:
    pictures = [_trends(view), *([_envelopes(view)] if len(view.hz) > 1 else [])]
    if not (view.defects and len(view.hz) > 1):
        return Section("The bearing", _HOW_TO_MARK * (not view.defects), pictures=pictures)
    table = pd.DataFrame({"Hz": view.defects}).rename_axis("part")
    for name, envelope in view.envelopes.items():
        table[name] = [prominence(view.hz, envelope, hz) for hz in view.defects.values()]
    text = (
        "By how many decibels the envelope spectrum stands above its surroundings at each part's "
        "frequency and its harmonics. A part that stands far above its healthy figure is suspect."
    )
    return Section("The bearing", text, table, pictures, digits=1)


def prominence(hz: np.ndarray, envelope: np.ndarray, defect: float) -> float:
    """The median over the harmonics that are resolved, as one may be another part's too."""
    step, found = hz[1] - hz[0], []
    for place in defect * np.arange(1, _HARMONICS + 1):
        if defect > 3 * step and place <= hz[-1]:
            distance = abs(hz - place)
            line = envelope[distance <= max(_SLIP * place, step / 2)].max()
            found.append(20 * np.log10(line / np.median(envelope[distance <= defect / 2])))
    return float(np.median(found)) if found else np.nan


def _trends(view: Bearing) -> Picture:
    with plots.canvas(2, 2, row_height=1.9) as canvas:
        for (name, values), axes in zip(view.trends.items(), canvas.axes.flat, strict=True):
            plots.scores_over_time(axes, 10 ** (values / _DECIBELS[name]), view.is_alarm)
            plots.log_scale_if_wide(axes, 10 ** (values / _DECIBELS[name]))
            axes.set_title(name, loc="left")
        return canvas.picture(
            "Alarms are orange. RMS is in the signal's unit, and noise has a kurtosis of 3. The "
            "envelope line is that spectrum's peak over its median."
        )


def _envelopes(view: Bearing) -> Picture:
    with plots.canvas(len(view.envelopes), row_height=1.8) as canvas:
        for (name, envelope), (axes,) in zip(view.envelopes.items(), canvas.axes, strict=True):
            axes.plot(view.hz, envelope, color=plots.NORMAL, linewidth=1)
            for (part, hz), colour in zip(view.defects.items(), _MARKS, strict=False):
                style = {"color": colour, "linestyle": "--", "linewidth": 1, "label": part}
                places, top = hz * np.arange(1, _HARMONICS + 1), 1.05 * envelope.max()
                axes.vlines(places, 0, top, zorder=1, **style)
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
