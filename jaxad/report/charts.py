"""Plots that zoom, drawn by Bokeh, whose script goes into the page.

Bokeh reads TeX in titles and labels, so users' names go in the page's own headings instead.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import components
from bokeh.events import SelectionGeometry
from bokeh.plotting import figure
from bokeh.resources import Resources
from bokeh.transform import dodge

from jaxad.core.samples import Samples
from jaxad.kinds.views import Comparison, Cycle, Overlay, Track
from jaxad.report.decimation import extremes
from jaxad.report.page import Chart
from jaxad.report.plots import ANOMALOUS, NEUTRAL, NORMAL
from jaxad.thresholds import Thresholds

_EXPECTED = "#009e73"
_CAUGHT = _EXPECTED
_MISSED = "#1d2733"
_INK = "#56626f"
_LANE = "#dde2e8"
_GRID = "#edf0f3"
_BAND = 3  # standard deviations on each side of what was expected

# These keep the page small. A chart is too narrow to show more.
_MOST_SPANS = 1000
_MOST_BREAKS = 500
_MOST_IDS = 3000
_LONGEST_ID = 60  # characters, from its end, where a path has the file's name
_MOST_SPANS_IN_ALL_LANES = 8000
_FEWEST_SPANS_IN_A_LANE = 100
_DETAIL_RATIO = 4  # what was expected, and where there is data, need so many times fewer points

# Sizes in pixels.
_LEFT_MARGIN = 84  # the same for all charts, so that their axes line up
_SENSOR_HEIGHT = 150
_OVERLAY_HEIGHT = 220
_LANE_HEIGHT = 18
_FAULT_HEIGHT = 7
_AXIS_HEIGHT = 70

_LONGEST_NAME = 12  # the letters that fit in the left margin
_MOST_TICKS = 4  # on the y axis; more would overlap
_FEW_POINTS = 300  # so few leave room for larger dots
# Room around the data, so that no point lies on the edge: shares of the range, and a factor.
_X_MARGIN = 0.01
_Y_MARGIN = 0.06
_LOG_HEADROOM = 1.6
_WIDE_RATIO = 10  # scores so many times the threshold would flatten the rest on a linear scale
_LOG_FLOOR_QUANTILE = 0.01  # a few scores near 0 would stretch a log scale over many decades
_LOG_DEPTH = 30  # nor does it reach further than this factor below a typical score

# Tells the review's script what the reader has dragged over. Among lanes, the height says whose.
_TELL_PICKED = """
const {x0, x1, y0, y1} = cb_obj.geometry;
const lane = Math.min(Math.max(Math.round((y0 + y1) / 2), lanes[0]), lanes[1]);
const detail = {lane, start: Math.min(x0, x1), end: Math.max(x0, x1)};
if (cb_obj.final) document.dispatchEvent(new CustomEvent("picked", {detail}));
"""
_TELL_DRAWN = 'document.dispatchEvent(new Event("drawn"))'

_TIME_FORMATS: dict[str, Any] = {
    **dict.fromkeys(["microseconds", "milliseconds"], "%H:%M:%S.%3N"),
    **dict.fromkeys(["seconds", "minsec"], "%H:%M:%S"),
    **dict.fromkeys(["minutes", "hourmin", "hours"], "%H:%M"),
    "days": "%d %b",
    "months": "%b %Y",
}
_DATE_FORMATS: dict[str, Any] = {
    **dict.fromkeys(_TIME_FORMATS, "%Y-%m-%d"),
    "days": "%Y",
    "months": "",
    "years": "",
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
        bounds = {thresholds.lower, thresholds.upper}
        self._bounds = sorted(bound for bound in bounds if np.isfinite(bound))
        self._has_times = samples.times is not None
        self._groups: dict[str, dict[str, Any]] = {}  # of the plots that share an axis
        self.x = np.arange(len(samples), dtype=float)
        """`[samples]`: where each is on the axis. For times, in milliseconds since 1970."""
        if samples.times is not None:
            self.x = (samples.times - np.datetime64(0, "s")) / np.timedelta64(1, "ms")

    def axis(self, rows: np.ndarray | slice, name: str | None = None) -> models.Range1d:
        """Makes a range over these samples. Charts that share one zoom together."""
        low = self.x[rows].min()
        high = self.x[rows].max()
        margin = _X_MARGIN * (high - low) or 1
        return models.Range1d(start=low - margin, end=high + margin, name=name)

    def scores(
        self, title: str, track: Track, axis: Any, points: int, height: int, lane: int | None = None
    ) -> Chart:
        """Draws a unit's scores with the thresholds, its alarms and its events.

        On the timeline, where the unit has a `lane`, a reader can pick and see missed faults.
        """
        scores = self._scores[track.rows]
        chosen = extremes(scores, points, track.events)
        rows = track.rows[chosen]
        columns = {"x": self.x[rows], "score": scores[chosen].astype(np.float32)}
        plot, y = self._make_score_plot(axis, height, scores)
        self._shade_events(plot, track)
        self._mark_faults(plot, track)
        source = self._make_source(columns, track, chosen)
        line = plot.line("x", y, source=source, color=NORMAL, line_width=1)
        alarms = {name: values[self._is_alarm[rows]] for name, values in columns.items()}
        size = 5 if len(rows) < _FEW_POINTS else 3
        plot.scatter("x", y, source=alarms, color=ANOMALOUS, size=size, line_color=None)
        plot.hspan(y=list(map(float, self._bounds)), line_color=_INK, line_dash="dashed")
        self._add_hover(plot, line, ["score"])
        if lane is not None:
            _add_picking(plot, lane, lane)
            _add_missed_faults(plot, lane)
        return self._register(title, plot)

    def sensor(
        self, title: str, track: Track, comparison: Comparison, axis: Any, points: int
    ) -> Chart:
        """Draws a sensor's readings beside what was expected, in the band of normal ones."""
        chosen = np.union1d(
            extremes(comparison.seen, points, track.events),
            extremes(comparison.expected, points // _DETAIL_RATIO),
        )
        columns = {
            "x": self.x[track.rows[chosen]],
            "seen": comparison.seen[chosen],
            "expected": comparison.expected[chosen],
        }
        plot = self._make_plot(axis, _SENSOR_HEIGHT)
        self._shade_events(plot, track)
        source = self._make_source(columns, track, chosen)
        if comparison.spread:
            lower = dodge("expected", -_BAND * comparison.spread)
            upper = dodge("expected", _BAND * comparison.spread)
            plot.varea(x="x", y1=lower, y2=upper, source=source, color=_EXPECTED, alpha=0.13)
        line = plot.line("x", "seen", source=source, color=NORMAL, line_width=1.2)
        plot.line("x", "expected", source=source, color=_EXPECTED, line_width=1.6)
        if np.isnan(columns["seen"]).any():  # a line cannot show a reading between two gaps
            plot.scatter("x", "seen", source=source, color=NORMAL, size=2.5, line_color=None)
        self._add_hover(plot, line, ["seen", "expected"])
        return self._register(title, plot)

    def overlay(self, title: str, overlay: Overlay, beside: Any, points: int) -> Chart:
        """Draws an odd cycle over usual ones. It appears with the charts on the axis `beside`."""
        axis = models.DataRange1d(range_padding=2 * _X_MARGIN)
        plot = self._make_plot(axis, _OVERLAY_HEIGHT, is_in_time=False)
        usual = [_thin(cycle, points) for cycle in overlay.usual]
        lines = {name: [cycle[name] for cycle in usual] for name in ("row", "reading")}
        style = {"color": NEUTRAL, "line_width": 1, "alpha": 0.55}
        plot.multi_line("row", "reading", source=lines, name="usual", **style)
        if overlay.learnt is not None:
            learnt = _thin(overlay.learnt, points)
            style = {"color": _EXPECTED, "line_width": 1.6, "line_dash": "dashed"}
            plot.line("row", "reading", source=learnt, name="learnt", **style)
        odd = _thin(overlay.odd, points)
        line = plot.line("row", "reading", source=odd, name="odd", color=ANOMALOUS, line_width=2)
        if np.isnan(overlay.odd.readings).any():  # the line bridges the rows without a reading
            plot.scatter("row", "reading", source=odd, color=ANOMALOUS, size=4, line_color=None)
        tips = [("row of the cycle", "@row{0,0}"), ("reading", "@reading{%.6g}")]
        formats: Any = {"@reading": "printf"}
        plot.add_tools(
            models.HoverTool(renderers=[line], tooltips=tips, formatters=formats, visible=False)
        )
        return self._register(title, plot, beside)

    def lanes(self, title: str, tracks: Sequence[Track], axis: Any) -> Chart:
        """Draws a lane for each unit: grey where it has data, and orange in its events."""
        height = _AXIS_HEIGHT + _LANE_HEIGHT * len(tracks)
        plot = self._make_plot(axis, height, y_range=(len(tracks) - 0.4, -0.6))  # first on top
        most = max(_FEWEST_SPANS_IN_A_LANE, _MOST_SPANS_IN_ALL_LANES // len(tracks))
        sequences = [
            self._to_spans(track, _find_sequences(track), most // _DETAIL_RATIO) for track in tracks
        ]
        events = [self._to_spans(track, track.events, most) for track in tracks]
        _draw_bars(plot, sequences, _LANE, height=0.3)
        _draw_bars(plot, events, ANOMALOUS, height=0.6)
        for name, colour in (("caught", _CAUGHT), ("missed", _MISSED)):
            faults = [self._to_spans(track, getattr(track, name), most) for track in tracks]
            _draw_bars(plot, faults, colour, height=0.25)
        names = [_shorten(track.unit) for track in tracks]
        plot.yaxis.ticker = models.FixedTicker(ticks=list(range(len(tracks))))
        plot.yaxis.formatter = models.CustomJSTickFormatter(
            args={"names": names}, code="return names[tick]"
        )
        plot.ygrid.visible = False
        _add_picking(plot, 0, len(tracks) - 1)
        return self._register(title, plot)

    def script(self) -> str:
        """The HTML that loads Bokeh, and gives the page's `drawWhenShown` each group of charts."""
        library = Resources("inline", components=["bokeh"], minified=True, log_level="warn")
        scripts = [library.render_js()]
        for plots in self._groups.values():
            drawing, places = components(plots, wrap_script=False, wrap_plot_info=False)
            ids = json.dumps({key: place.elementid for key, place in places.items()})
            scripts.append(f"<script>drawWhenShown({ids}, () => {{{drawing}}});</script>")
        return "".join(scripts)

    def _register(self, title: str, plot: Any, beside: Any = None) -> Chart:
        """Adds a plot to those that `script` draws: with those on its axis, or on one `beside`."""
        key = f"chart-{sum(map(len, self._groups.values()))}"
        self._groups.setdefault((beside or plot.x_range).id, {})[key] = plot
        return Chart(title, key, plot.height)

    def _make_score_plot(self, axis: Any, height: int, scores: np.ndarray) -> tuple[Any, Any]:
        """Makes a plot whose y axis suits the scores, and gives the field to draw them by."""
        finite = scores[np.isfinite(scores)]
        if not len(finite):
            finite = np.zeros(1)
        low = min([finite.min(), *self._bounds])
        high = max([finite.max(), *self._bounds])
        floor = _find_log_floor(finite, self._bounds)
        if floor is None:
            plot = self._make_plot(axis, height, y_axis_type="linear")
            margin = _Y_MARGIN * (high - low) or 1
            plot.y_range = models.Range1d(start=float(low - margin), end=float(high + margin))
            return plot, "score"

        plot = self._make_plot(axis, height, y_axis_type="log")
        top = _LOG_HEADROOM * float(high)
        plot.y_range = models.Range1d(start=floor, end=top)
        plot.yaxis.ticker = models.FixedTicker(ticks=_choose_decades(floor, top))
        plot.yaxis.formatter = models.CustomJSTickFormatter(code="return `${+tick.toPrecision(3)}`")
        clip = models.CustomJSTransform(v_func=f"return xs.map(x => Math.max(x, {floor}))")
        return plot, {"field": "score", "transform": clip}

    def _make_plot(self, axis: Any, height: int, is_in_time: bool = True, **options: Any) -> Any:
        has_times = self._has_times and is_in_time
        zoom = models.BoxZoomTool(dimensions="auto", visible=False, name="zoom")
        wheel = models.WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, visible=False)
        plot: Any = figure(
            x_range=axis,
            x_axis_type="datetime" if has_times else "linear",
            height=height,
            sizing_mode="stretch_width",
            tools=[models.ResetTool(), zoom, wheel],
            min_border_left=_LEFT_MARGIN,
            outline_line_color=None,
            **options,
        )
        plot.toolbar.update(logo=None, active_drag=zoom, active_scroll=wheel)
        for side in plot.axis:
            side.update(axis_line_color=NEUTRAL, major_tick_line_color=NEUTRAL)
            side.update(minor_tick_line_color=None, major_label_text_color=_INK)
        plot.grid.grid_line_color = _GRID
        plot.yaxis.ticker.desired_num_ticks = _MOST_TICKS
        if has_times:
            dates = models.DatetimeTickFormatter(**_DATE_FORMATS)
            plot.xaxis.formatter = models.DatetimeTickFormatter(**_TIME_FORMATS, context=dates)
        else:
            plot.xaxis.formatter = models.NumeralTickFormatter(format="0,0")
            plot.xaxis.ticker.min_interval = 1
        return plot

    def _make_source(self, columns: dict[str, np.ndarray], track: Track, chosen: np.ndarray) -> Any:
        """Holds the points, with one of NaN in each of the longest gaps, which breaks the line."""
        lengths = self.x[track.rows[track.breaks]] - self.x[track.rows[track.breaks - 1]]
        longest_breaks = track.breaks[np.argsort(-lengths)[:_MOST_BREAKS]]
        gaps = np.unique(np.searchsorted(chosen, longest_breaks))
        data: dict[str, Any] = {
            name: np.insert(values, gaps, np.nan) for name, values in columns.items()
        }
        ids = self._samples.ids
        if ids.dtype.kind not in "iu" and len(ids) <= _MOST_IDS:
            names = np.array([str(name)[-_LONGEST_ID:] for name in ids[track.rows[chosen]]], object)
            data["id"] = np.insert(names, gaps, "").tolist()
        return models.ColumnDataSource(data)

    def _add_hover(self, plot: Any, line: Any, names: Sequence[str]) -> None:
        formats: Any = {f"@{name}": "printf" for name in names}
        if self._has_times:
            tips = [("time", "@x{%F %T}")]
            formats["@x"] = "datetime"
        else:
            tips = [("sample", "@x{0,0}")]
        tips += [(name, f"@{name}{{%.6g}}") for name in names]
        if "id" in line.data_source.data:
            tips.append(("id", "@id"))
        plot.add_tools(
            models.HoverTool(renderers=[line], tooltips=tips, formatters=formats, visible=False)
        )

    def _shade_events(self, plot: Any, track: Track) -> None:
        left, right = self._to_spans(track, track.events, _MOST_SPANS).T
        plot.vstrip(x0=left, x1=right, color=ANOMALOUS, fill_alpha=0.11, line_alpha=0.11)

    def _mark_faults(self, plot: Any, track: Track) -> None:
        """Draws known faults as bars along the top, with a dot that keeps a short one visible."""
        for ends, colour in ((track.caught, _CAUGHT), (track.missed, _MISSED)):
            if len(ends):
                left, right = self._to_spans(track, ends, _MOST_SPANS).T
                top = plot.y_range.end
                style = {"color": colour, "level": "overlay"}
                plot.segment(left, top, right, top, line_width=_FAULT_HEIGHT, **style)
                plot.scatter(left, top, size=_FAULT_HEIGHT, **style)

    def _to_spans(self, track: Track, ends: np.ndarray, most: int) -> np.ndarray:
        """Puts `[spans, 2]` positions on the axis. If they are too many, the closest are joined."""
        spans = self.x[track.rows[ends]]
        if len(spans) <= most:
            return spans
        starts, stops = spans.T
        gaps = starts[1:] - stops[:-1]
        widest = np.sort(np.argsort(-gaps)[: most - 1])
        return np.stack([starts[[0, *(widest + 1)]], stops[[*widest, -1]]], axis=1)


def _add_picking(plot: Any, first_lane: int, last_lane: int) -> None:
    """Adds the tool that the review's script turns on, for a drag over a missed fault."""
    dimensions: Any = "width" if first_lane == last_lane else "both"
    tool = models.BoxSelectTool(dimensions=dimensions, renderers=[], visible=False, name="pick")
    plot.add_tools(tool)
    callback = models.CustomJS(args={"lanes": [first_lane, last_lane]}, code=_TELL_PICKED)
    plot.js_on_event(SelectionGeometry, callback)


def _add_missed_faults(plot: Any, lane: int) -> None:
    """Adds the bands that the review's script fills in, once it hears that they are there."""
    source = models.ColumnDataSource({"left": [], "right": []}, name="missed", tags=[lane])
    plot.vstrip("left", "right", source=source, color=_MISSED, fill_alpha=0.15, line_alpha=0.5)
    plot.js_on_change("inner_width", models.CustomJS(code=_TELL_DRAWN))


def _thin(cycle: Cycle, points: int) -> dict[str, np.ndarray]:
    """A cycle's columns, with its peaks. Rows are counted from 1."""
    read = np.flatnonzero(np.isfinite(cycle.readings))
    chosen = read[extremes(cycle.readings[read], points)]
    return {"row": (cycle.places[chosen] + 1).astype(np.float32), "reading": cycle.readings[chosen]}


def _draw_bars(plot: Any, spans_by_lane: list[np.ndarray], colour: str, height: float) -> None:
    counts = [len(spans) for spans in spans_by_lane]
    lanes = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    left, right = np.concatenate(spans_by_lane).T
    plot.hbar(y=lanes, left=left, right=right, height=height, color=colour)


def _find_sequences(track: Track) -> np.ndarray:
    """`[sequences, 2]`: the first and the last position of each stretch between breaks."""
    firsts = np.array([0, *track.breaks])
    lasts = np.array([*track.breaks, len(track.rows)]) - 1
    return np.stack([firsts, lasts], axis=1)


def _choose_decades(low: float, high: float) -> list[float]:
    """Chooses a few powers of ten as ticks. Bokeh's own overlap on a short log scale."""
    powers = np.arange(np.ceil(np.log10(low)), np.log10(high))
    step = math.ceil(len(powers) / _MOST_TICKS)
    return (10 ** powers[::step]).tolist()


def _shorten(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"\u2026{name[1 - _LONGEST_NAME :]}"


def _find_log_floor(scores: np.ndarray, bounds: Sequence[float]) -> float | None:
    """Finds the bottom of a log scale, or None if a linear one shows the scores well."""
    typical = min([float(np.median(scores)), *bounds])
    reference = bounds[-1] if bounds else typical
    if typical <= 0 or scores.max() < _WIDE_RATIO * reference:
        return None
    if scores.min() >= typical:
        return typical / 2
    return max(float(np.quantile(scores, _LOG_FLOOR_QUANTILE)), typical / _LOG_DEPTH)
