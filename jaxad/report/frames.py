"""Pictures of frames: each beside its forecast and its map, and each day's scores."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from jaxad.core.writing import writing_bytes
from jaxad.data.formats.own_files import approve_output
from jaxad.features.resizing import resize
from jaxad.kinds.stills import find_worst
from jaxad.kinds.views import Panel
from jaxad.report import plots
from jaxad.report.page import Picture

_DAYS_PER_ROW = 4
_MOST_DAYS = 16  # so that the plots fit on a screen
_LEAST_MAP_TOP = 2.0  # so that a normal frame's map stays dark
_GREY_QUANTILES = (0.001, 0.999)  # a dead or hot pixel must not set the scale
_MOST_TINT = 0.8  # so that the frame shows through the hottest spot
_BRIGHTEST_GREY = 0.8  # so that the tint stands out on white
_CAPTION_SIZE = 13  # pixels, at which a caption fits below a frame that is 320 wide
_CAPTION_MARGIN = 4  # pixels


def side_by_side(panels: Sequence[Panel], unit: str = "") -> Picture:
    """Draws a row for each panel: the frame and its forecast in their `unit`, and its map."""
    height, width = panels[0].frame.shape
    with plots.canvas(len(panels), 3, row_height=0.45 + 3.1 * min(height / width, 1)) as canvas:
        for panel, row in zip(panels, canvas.axes, strict=True):
            pictures = [panel.frame] if panel.expected is None else [panel.frame, panel.expected]
            low, high = np.quantile(pictures, _GREY_QUANTILES)
            words = describe_worst(panel.frame, panel.expected, panel.map, unit) if unit else ""
            shown = [
                (panel.title[-60:], panel.frame, "gray", low, high),
                ("expected", panel.expected, "gray", low, high),
                (
                    words or "anomaly map",
                    panel.map,
                    "inferno",
                    0,
                    max(_LEAST_MAP_TOP, panel.map.max()),
                ),
            ]
            for axes, (title, pixels, colours, least, most) in zip(row, shown, strict=True):
                axes.set_axis_off()
                if pixels is None:
                    continue
                image = axes.imshow(pixels, cmap=colours, vmin=least, vmax=most)
                axes.set_title(title, loc="left")
                if pixels is not panel.frame or (unit and panel.expected is None):
                    bar = canvas.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
                    bar.set_label("" if pixels is panel.map else unit)
        return canvas.picture(
            "A frame and what was expected of it share a scale. A normal map seldom passes 1."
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


def describe_worst(
    frame: np.ndarray, expected: np.ndarray | None, anomaly_map: np.ndarray, unit: str
) -> str:
    """Says what a frame reads where its map peaks, and what was expected there if that is known."""
    shape: Any = frame.shape
    usual = np.full(shape, np.median(frame)) if expected is None else resize(expected, shape)
    place = find_worst(frame, usual, resize(anomaly_map, shape))
    comparison = "" if expected is None else f" (expected {usual[place]:.1f} {unit})"
    return f"{frame[place]:.1f} {unit}{comparison}"


def write_heat_map(
    path: Path,
    frame: np.ndarray,
    anomaly_map: np.ndarray,
    expected: np.ndarray | None = None,
    unit: str = "",
) -> None:
    """Writes a PNG of the `[height, width]` frame in grey, tinted where its map is high.

    With a `unit`, a caption below it gives the worst place's reading and the range of the greys.
    """
    grey = ((frame - frame.min()) / (np.ptp(frame) or 1))[..., None]
    heat = resize(anomaly_map, frame.shape) / max(_LEAST_MAP_TOP, anomaly_map.max())
    tint = matplotlib.colormaps["autumn"](heat)[..., :3]
    cover = _MOST_TINT * heat[..., None] ** 2
    picture = Image.fromarray(np.uint8(255 * ((1 - cover) * _BRIGHTEST_GREY * grey + cover * tint)))
    notes = PngInfo()
    notes.add_text("Software", "jaxad")
    if unit:
        caption = (
            f"Worst place: {describe_worst(frame, expected, anomaly_map, unit)}\n"
            f"Black to white: {frame.min():.1f} to {frame.max():.1f} {unit}"
        )
        picture = _add_caption(picture, caption)
        notes.add_text("Description", caption)
    with writing_bytes(path, approve_output) as stream:
        picture.save(stream, "PNG", pnginfo=notes)


def _add_caption(picture: Image.Image, caption: str) -> Image.Image:
    """Extends the picture downwards, and to the right if the text needs it. No pixel is covered."""
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), _CAPTION_SIZE)
    corner = (_CAPTION_MARGIN, picture.height + _CAPTION_MARGIN)
    *_, right, bottom = ImageDraw.Draw(picture).multiline_textbbox(corner, caption, font)
    width = max(picture.width, math.ceil(right) + _CAPTION_MARGIN)
    page = Image.new("RGB", (width, math.ceil(bottom) + _CAPTION_MARGIN), "white")
    page.paste(picture)
    ImageDraw.Draw(page).multiline_text(corner, caption, "black", font)
    return page
