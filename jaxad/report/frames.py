"""Pictures of frames: each beside its forecast and its map, and each day's scores."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from jaxad.core.writing import writing_bytes
from jaxad.data.formats.own_files import approve_output
from jaxad.features.resizing import resize
from jaxad.kinds.views import Panel
from jaxad.report import plots
from jaxad.report.page import Picture

_DAYS_PER_ROW = 4
_MOST_DAYS = 16  # so that the plots fit on a screen
_LEAST_MAP_TOP = 2.0  # so that a normal frame's map stays dark
_GREY_QUANTILES = (0.001, 0.999)  # a dead or hot pixel must not set the scale
_MOST_TINT = 0.8  # so that the frame shows through the hottest spot
_BRIGHTEST_GREY = 0.8  # so that the tint stands out on white


def side_by_side(panels: Sequence[Panel]) -> Picture:
    """Draws a row for each panel: the frame, its forecast and its anomaly map."""
    height, width = panels[0].frame.shape
    with plots.canvas(len(panels), 3, row_height=0.45 + 3.1 * min(height / width, 1)) as canvas:
        for panel, row in zip(panels, canvas.axes, strict=True):
            pictures = [panel.frame] if panel.expected is None else [panel.frame, panel.expected]
            low, high = np.quantile(pictures, _GREY_QUANTILES)
            shown = [
                (panel.title[-60:], panel.frame, "gray", low, high),
                ("expected", panel.expected, "gray", low, high),
                ("anomaly map", panel.map, "inferno", 0, max(_LEAST_MAP_TOP, panel.map.max())),
            ]
            for axes, (title, pixels, colours, least, most) in zip(row, shown, strict=True):
                axes.set_axis_off()
                if pixels is None:
                    continue
                image = axes.imshow(pixels, cmap=colours, vmin=least, vmax=most)
                axes.set_title(title, loc="left")
                if pixels is not panel.frame:
                    canvas.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
        return canvas.picture(
            "A frame and its forecast share a scale. A normal map seldom passes 1."
        )


def days(
    names: np.ndarray,
    hours: np.ndarray,
    scores: np.ndarray,
    flagged: np.ndarray,
    cut: float,
    unit: str,
) -> Picture:
    """Plots the scores of each sequence, or of those with the most `flagged` frames.

    The arrays are `[frames]`. `cut` is the threshold, and `unit` labels the axis of `hours`.
    """
    sequences = list(dict.fromkeys(names))
    most_flagged = sorted(sequences, key=lambda name: -flagged[names == name].sum())[:_MOST_DAYS]
    shown = [name for name in sequences if name in most_flagged]
    columns = min(_DAYS_PER_ROW, len(shown))
    with plots.canvas(math.ceil(len(shown) / columns), columns, row_height=1.9) as canvas:
        for name, axes in zip(shown, canvas.axes.flat, strict=False):
            for is_flagged, colour in [(False, plots.NORMAL), (True, plots.ANOMALOUS)]:
                chosen = (names == name) & (flagged == is_flagged)
                axes.plot(hours[chosen], scores[chosen], ".", color=colour, markersize=4)
            if np.isfinite(cut):
                axes.axhline(cut, color=plots.NEUTRAL, linestyle="--", linewidth=1)
            axes.set(title=str(name)[-40:], xlabel=unit)
            plots.log_scale_if_wide(axes, scores[names == name])
        for axes in canvas.axes.flat[len(shown) :]:
            axes.set_visible(False)
        caption = "Each frame's score."
        if np.isfinite(cut):
            caption = "Each frame's score; the dashed line is the threshold."
        if len(shown) < len(sequences):
            choice = f"The {len(shown)} of {len(sequences)} sequences with the most orange."
            caption = f"{choice} {caption}"
        return canvas.picture(caption)


def heat_map_path(folder: Path, frame_name: str) -> Path:
    """Returns where a frame's map goes, which is inside `folder` whatever the frame's name."""
    inside = "/".join(part for part in frame_name.split("/") if part not in ("", ".."))
    return folder / f"{inside}.map.png"


def write_heat_map(path: Path, frame: np.ndarray, anomaly_map: np.ndarray) -> None:
    """Writes a PNG of the `[height, width]` frame in grey, tinted where its map is high."""
    grey = ((frame - frame.min()) / (np.ptp(frame) or 1))[..., None]
    heat = resize(anomaly_map, frame.shape) / max(_LEAST_MAP_TOP, anomaly_map.max())
    tint = matplotlib.colormaps["autumn"](heat)[..., :3]
    cover = _MOST_TINT * heat[..., None] ** 2
    picture = Image.fromarray(np.uint8(255 * ((1 - cover) * _BRIGHTEST_GREY * grey + cover * tint)))
    notes = PngInfo()
    notes.add_text("Software", "jaxad")
    with writing_bytes(path, approve_output) as stream:
        picture.save(stream, "PNG", pnginfo=notes)
