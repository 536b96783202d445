"""Plots that zoom, drawn by Bokeh, whose script goes into the page.

Bokeh reads TeX in titles and labels, so users' names go in the page's own headings instead.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import components
from bokeh.plotting import figure
from bokeh.resources import Resources
from bokeh.transform import dodge

from jaxad.core.samples import Samples
from jaxad.kinds.views import Comparison, Track
from jaxad.report.decimation import extremes
from jaxad.report.page import Chart
from jaxad.report.plots import ANOMALOUS, NEUTRAL, NORMAL
from jaxad.thresholds import Thresholds

_EXPECTED, _INK = "#009e73", "#56626f"
_BAND = 3  # standard deviations on each side of what was expected
_MOST_SPANS, _MOST_BREAKS, _MOST_IDS = 1000, 500, 3000
_LEFT_MARGIN, _LONGEST_NAME = 84, 12  # pixels, and the letters that fit in them
_TIME_FORMATS: dict[str, Any] = {
    **dict.fromkeys(["microseconds", "milliseconds"], "%H:%M:%S.%3N"),
    **dict.fromkeys(["seconds", "minsec"], "%H:%M:%S"),
    **dict.fromkeys(["minutes", "hourmin", "hours"], "%H:%M"),
    "days": "%d %b",
    "months": "%b %Y",
}
_DATE_FORMATS: dict[str, Any] = {
    **dict.fromkeys(_TIME_FORMATS, "%Y-%m-%d"),
    **{"days": "%Y", "months": "", "years": ""},
}


class Charts:
    """Draws the charts of one page, and then gives the script that they need.

    Args:
        samples: that were scored.
        scores: `[samples]`.
        is_alarm: `[samples]`.
        thresholds: which decided.
    """

    def __init__(
        self, samples: Samples, scores: np.ndarray, is_alarm: np.ndarray, thresholds: Thresholds
    ) -> None:
        self._samples = samples
        self._scores = scores
        self._is_alarm = is_alarm
        self._bounds = sorted({b for b in (thresholds.lower, thresholds.upper) if np.isfinite(b)})
        self._has_times = samples.times is not None
        self._groups: dict[str, dict[str, Any]] = {}  # of the plots that share an axis
        self.x = np.arange(len(samples), dtype=float)
        """`[samples]`: where each is on the axis. For times, in milliseconds since 1970."""
        if samples.times is not None:
            self.x = (samples.times - np.datetime64(0, "s")) / np.timedelta64(1, "ms")

    def axis(self, rows: np.ndarray | slice, name: str | None = None) -> models.Range1d:
        """A range over these samples. Charts that share one zoom together."""
        low, high = self.x[rows].min(), self.x[rows].max()
        margin = 0.01 * (high - low) or 1
        return models.Range1d(start=low - margin, end=high + margin, name=name)

    def scores(self, title: str, track: Track, axis: Any, points: int, height: int) -> Chart:
        """A unit's scores with the thresholds, its alarms and its events."""
        scores = self._scores[track.rows]
        chosen = extremes(scores, points, track.events)
        rows = track.rows[chosen]
        finite = scores[np.isfinite(scores)] if np.isfinite(scores).any() else np.zeros(1)
        floor = _floor_if_wide(finite, self._bounds)
        columns = {"x": self.x[rows], "score": scores[chosen].astype("f4")}
        plot = self._plot(axis, height, y_axis_type="linear" if floor is None else "log")
        low = min([finite.min(), *self._bounds])
        high = max([finite.max(), *self._bounds])
        if floor is None:
            margin = 0.06 * (high - low) or 1
            plot.y_range = models.Range1d(start=float(low - margin), end=float(high + margin))
            y: Any = "score"
        else:
            plot.y_range = models.Range1d(start=floor, end=1.6 * float(high))
            clip = models.CustomJSTransform(v_func=f"return xs.map(x => Math.max(x, {floor}))")
            y = {"field": "score", "transform": clip}
            plot.yaxis.ticker = models.FixedTicker(ticks=_decades(floor, float(high)))
            plot.yaxis.formatter = models.CustomJSTickFormatter(
                code="return `${+tick.toPrecision(3)}`"
            )
        self._shade(plot, track)
        source = self._source(columns, track, chosen)
        line = plot.line("x", y, source=source, color=NORMAL, line_width=1)
        alarms = {name: values[self._is_alarm[rows]] for name, values in columns.items()}
        size = 5 if len(rows) < 300 else 3
        plot.scatter("x", y, source=alarms, color=ANOMALOUS, size=size, line_color=None)
        plot.hspan(y=[float(b) for b in self._bounds], line_color=_INK, line_dash="dashed")
        self._hover(plot, line, ["score"])
        return self._chart(title, plot)

    def sensor(self, title: str, track: Track, found: Comparison, axis: Any, points: int) -> Chart:
        """A sensor's readings beside what was expected, in the band that normal ones keep to."""
        chosen = np.union1d(
            extremes(found.seen, points, track.events), extremes(found.expected, points // 4)
        )
        columns = {"x": self.x[track.rows[chosen]]}
        columns |= {"seen": found.seen[chosen], "expected": found.expected[chosen]}
        plot = self._plot(axis, 150)
        self._shade(plot, track)
        source = self._source(columns, track, chosen)
        if found.spread:
            lower, upper = (dodge("expected", side * _BAND * found.spread) for side in (-1, 1))
            plot.varea(x="x", y1=lower, y2=upper, source=source, color=_EXPECTED, alpha=0.13)
        line = plot.line("x", "seen", source=source, color=NORMAL, line_width=1.2)
        plot.line("x", "expected", source=source, color=_EXPECTED, line_width=1.6)
        if np.isnan(columns["seen"]).any():  # a line cannot show a reading between two gaps
            plot.scatter("x", "seen", source=source, color=NORMAL, size=2.5, line_color=None)
        self._hover(plot, line, ["seen", "expected"])
        return self._chart(title, plot)

    def lanes(self, title: str, tracks: Sequence[Track], axis: Any) -> Chart:
        """A lane for each unit: grey where it has data, and orange in its events."""
        plot = self._plot(axis, 70 + 18 * len(tracks), y_range=(len(tracks) - 0.4, -0.6))
        most = max(100, 8 * _MOST_SPANS // len(tracks))
        for colour, height, spans in [
            ("#dde2e8", 0.3, [self._spans(t, _sequences(t), most // 4) for t in tracks]),
            (ANOMALOUS, 0.6, [self._spans(t, t.events, most) for t in tracks]),
        ]:
            lane = np.repeat(np.arange(len(tracks), dtype="i4"), [len(each) for each in spans])
            left, right = np.concatenate(spans).T
            plot.hbar(y=lane, left=left, right=right, height=height, color=colour)
        names = [_shortened(track.unit) for track in tracks]
        plot.yaxis.ticker = models.FixedTicker(ticks=list(range(len(tracks))))
        plot.yaxis.formatter = models.CustomJSTickFormatter(
            args={"names": names}, code="return names[tick]"
        )
        plot.ygrid.visible = False
        return self._chart(title, plot)

    def script(self) -> str:
        """The HTML that loads Bokeh, and gives the page's `drawWhenShown` each group of charts."""
        library = Resources("inline", components=["bokeh"], minified=True, log_level="warn")
        scripts = [library.render_js()]
        for plots in self._groups.values():
            drawing, places = components(plots, wrap_script=False, wrap_plot_info=False)
            ids = json.dumps({key: place.elementid for key, place in places.items()})
            scripts.append(f"<script>drawWhenShown({ids}, () => {{{drawing}}});</script>")
        return "".join(scripts)

    def _chart(self, title: str, plot: Any) -> Chart:
        key = f"chart-{sum(map(len, self._groups.values()))}"
        self._groups.setdefault(plot.x_range.id, {})[key] = plot
        return Chart(title, key, plot.height)

    def _plot(self, axis: Any, height: int, **more: Any) -> Any:
        zoom = models.BoxZoomTool(dimensions="auto", visible=False)
        wheel = models.WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, visible=False)
        plot: Any = figure(
            x_range=axis,
            x_axis_type="datetime" if self._has_times else "linear",
            height=height,
            sizing_mode="stretch_width",
            tools=[models.ResetTool(), zoom, wheel],
            min_border_left=_LEFT_MARGIN,
            outline_line_color=None,
            **more,
        )
        plot.toolbar.update(logo=None, active_drag=zoom, active_scroll=wheel)
        for side in plot.axis:
            side.update(axis_line_color=NEUTRAL, major_tick_line_color=NEUTRAL)
            side.update(minor_tick_line_color=None, major_label_text_color=_INK)
        plot.grid.grid_line_color = "#edf0f3"
        plot.yaxis.ticker.desired_num_ticks = 4
        plot.xaxis.formatter = (
            models.DatetimeTickFormatter(
                **_TIME_FORMATS, context=models.DatetimeTickFormatter(**_DATE_FORMATS)
            )
            if self._has_times
            else models.NumeralTickFormatter(format="0,0")
        )
        if not self._has_times:
            plot.xaxis.ticker.min_interval = 1
        return plot

    def _source(self, columns: dict[str, np.ndarray], track: Track, chosen: np.ndarray) -> Any:
        """The points, with one of NaN in each of the longest gaps, which breaks the line."""
        lengths = self.x[track.rows[track.breaks]] - self.x[track.rows[track.breaks - 1]]
        gaps = np.unique(np.searchsorted(chosen, track.breaks[np.argsort(-lengths)[:_MOST_BREAKS]]))
        data: dict[str, Any] = {k: np.insert(v, gaps, np.nan) for k, v in columns.items()}
        ids = self._samples.ids
        if ids.dtype.kind not in "iu" and len(ids) <= _MOST_IDS:
            names = np.array([str(name)[-60:] for name in ids[track.rows[chosen]]], object)
            data["id"] = np.insert(names, gaps, "").tolist()
        return models.ColumnDataSource(data)

    def _hover(self, plot: Any, line: Any, names: Sequence[str]) -> None:
        tips = [("time", "@x{%F %T}") if self._has_times else ("sample", "@x{0,0}")]
        tips += [(name, f"@{name}{{%.6g}}") for name in names]
        tips += [("id", "@id")] * ("id" in line.data_source.data)
        formats: Any = {f"@{name}": "printf" for name in names}
        formats |= {"@x": "datetime"} if self._has_times else {}
        plot.add_tools(
            models.HoverTool(renderers=[line], tooltips=tips, formatters=formats, visible=False)
        )

    def _shade(self, plot: Any, track: Track) -> None:
        left, right = self._spans(track, track.events, _MOST_SPANS).T
        plot.vstrip(x0=left, x1=right, color=ANOMALOUS, fill_alpha=0.11, line_alpha=0.11)

    def _spans(self, track: Track, ends: np.ndarray, most: int) -> np.ndarray:
        """`[spans, 2]` on the axis. If there are too many, the closest are joined."""
        spans = self.x[track.rows[ends]]
        if len(spans) <= most:
            return spans
        cuts = np.sort(np.argsort(spans[:-1, 1] - spans[1:, 0])[: most - 1])
        return np.stack([spans[[0, *(cuts + 1)], 0], spans[[*cuts, -1], 1]], 1)


def _sequences(track: Track) -> np.ndarray:
    return np.array([[0, *track.breaks], [*track.breaks, len(track.rows)]]).T - [0, 1]


def _decades(low: float, high: float) -> list[float]:
    """At most four powers of ten. Bokeh's own ticks overlap on a short log scale."""
    powers = np.arange(np.ceil(np.log10(low)), np.log10(1.6 * high))
    return (10 ** powers[:: -(-len(powers) // 4)]).tolist()


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"\u2026{name[1 - _LONGEST_NAME :]}"


def _floor_if_wide(scores: np.ndarray, bounds: Sequence[float]) -> float | None:
    """The bottom of a log scale, if on a linear one huge scores would flatten the rest."""
    typical = min([float(np.median(scores)), *bounds])
    reference = bounds[-1] if bounds else typical
    if typical <= 0 or scores.max() < 10 * reference:
        return None
    return (
        max(float(np.quantile(scores, 0.01)), typical / 30)
        if scores.min() < typical
        else typical / 2
    )
