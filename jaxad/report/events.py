"""The top of the alarm report: when each event was, and what its sensors did."""

from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.time_text import duration_text, with_iso_times
from jaxad.kinds.views import CloseUp, Comparison, EventViews, Overlay
from jaxad.report.charts import Charts
from jaxad.report.page import Section
from jaxad.report.paths import without_folders
from jaxad.report.results import AlarmResults
from jaxad.report.review import marking_place, review_form

# With Bokeh's 1.3 MB, these keep the charts under 5 MB however long the data.
_TIMELINE_POINTS = 30_000
_CLOSE_UP_POINTS = 500
_CYCLE_POINTS = 120
# And these keep its top within a few screens, however large the fleet.
_MOST_TIMELINES = 4
_MOST_LANES = 30
_MOST_UNFOLDED = 4
_MOST_WRITTEN = 100  # rows in the page's HTML; the review's script lists all
_LEAST_MARGIN = 30  # samples on each side of an event that is zoomed to
_TO_MILLISECONDS = len("2024-05-01T10:00:00.000")
_HOW_TO_ZOOM = "Drag across a plot or Ctrl+scroll to zoom; the button beside it goes back."


def event_sections(results: AlarmResults, views: EventViews, charts: Charts) -> list[Section]:
    """The timeline with the list of events, and then the close-ups."""
    table = _select_listed(_tabulate(results), views)
    close_ups = [
        _close_up(view, table.loc[view.number], charts, place)
        for place, view in enumerate(views.close_ups)
    ]
    return [_overview(results, views, table, charts), *_rank_fleet(views), *close_ups]


def list_rows(results: AlarmResults, x: np.ndarray) -> list[Any]:
    """The whole list of events, as `review.js` takes it. A common cause's events follow its row."""
    views = results.events
    table = _tabulate(results)
    digits = _decimals(table["peak score"])
    spans = dict(zip(table.index, _with_margins(x, views).tolist(), strict=True))
    own_cells = _format_rows(table, digits)
    causes = views.table["common_cause"].dropna()
    sharing = {cause: numbers.tolist() for cause, numbers in causes.groupby(causes).groups.items()}
    rows = []
    for number, cells in _format_rows(_select_listed(table, views), digits).items():
        members = sharing.get(causes.get(number), [])
        others = [member for member in members if member != number]
        rows.append((cells, spans[number], [number, *others], False))
        rows += [(own_cells[member], spans[member], [member], True) for member in members]
    return rows


def with_plain_times(table: pd.DataFrame) -> pd.DataFrame:
    """With any times as short text."""
    names = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
    table = with_iso_times(table)
    for name in names:
        table[name] = [
            text.removesuffix("Z")[:_TO_MILLISECONDS].replace("T", " ") for text in table[name]
        ]
    return table


def _rank_fleet(views: EventViews) -> list[Section]:
    if len(views.tracks) == 1 or views.ranking.empty:
        return []
    table = views.ranking.head(_MOST_LANES)
    table = table.assign(**{"in an event now": np.where(table["in an event now"], "yes", "")})
    text = (
        "Units that are still in an event come first, and then those whose events are the most "
        "severe. Events of a common cause count for neither."
    )
    if len(views.ranking) > len(table):
        text += f" {len(views.ranking) - len(table):,} more have events."
    return [Section("Which units need attention", text, table, digits=1)]


def _overview(
    results: AlarmResults, views: EventViews, table: pd.DataFrame, charts: Charts
) -> Section:
    tracks = views.tracks
    axis = charts.axis(slice(None), name="timeline")
    shown = tracks[:_MOST_TIMELINES]
    drawn = []
    if len(tracks) > 1:
        some = f"the {_MOST_LANES} of {len(tracks):,} units that most need attention"
        title = f"Events of {some if len(tracks) > _MOST_LANES else 'each unit'}"
        drawn.append(charts.lanes(title, tracks[:_MOST_LANES], axis))
    points = _TIMELINE_POINTS // len(shown)
    for lane, track in enumerate(shown):
        title = f"Score of unit {track.unit}" if track.unit else "Score"
        height = 260 if len(tracks) == 1 else 170
        drawn.append(charts.scores(title, track, axis, points, height, lane))

    samples = results.samples
    along = "Samples are in input order."
    if samples.times is not None:
        along = "Times are in UTC." if samples.is_utc else ""
    caption = f"Alarms are orange, events are shaded, and dashed lines are thresholds. {along} "
    if len(shown[0].rows) > points:
        caption += "Long stretches are drawn by their highest and lowest scores. "
    if results.faults:
        caption += "Known faults are bars: green if caught, and black if missed. "
    caption += _HOW_TO_ZOOM
    if len(table):
        caption += " Click a row below to zoom to its event."
    written = table.head(_MOST_WRITTEN)
    return Section(
        "Events",
        _headline(results, views),
        written if len(written) else None,
        digits=_decimals(views.table["peak_score"]),
        charts=drawn,
        caption=caption,
        spans=_with_margins(charts.x, views)[written.index - 1].tolist(),
        controls="" if results.command is None else review_form(),
    )


def _decimals(scores: pd.Series) -> int:
    """Enough for three figures of the smallest."""
    sizes = scores.abs()[scores != 0]
    return int(np.clip(2 - np.floor(np.log10(sizes.min())), 0, 8)) if len(sizes) else 0


def _with_margins(x: np.ndarray, views: EventViews) -> np.ndarray:
    """`[events, 2]`: where a click on a row zooms to, which is its event and some way around it."""
    starts, ends = np.sort(x[views.places]).T
    steps = np.abs(np.diff(x[views.tracks[0].rows[:1000]]))
    least = _LEAST_MARGIN * float(np.median(steps)) if len(steps) else 0
    margins = np.maximum((ends - starts) / 2, least or 1)
    return np.stack([starts - margins, ends + margins], axis=1)


def _headline(results: AlarmResults, views: EventViews) -> str:
    count = sum(len(track.events) for track in views.tracks)
    if not count and results.is_alarm.any():
        alarms = f"{results.is_alarm.sum():,} of the {len(results.table):,} samples alarm"
        return f"No events: {alarms}, but too slightly and too briefly for one."
    if not count:
        return f"No events: none of the {len(results.table):,} samples raised an alarm."
    text = f"{count:,} events" if count > 1 else "1 event"
    if len(views.tracks) > 1:
        affected = sum(len(track.events) > 0 for track in views.tracks)
        text += f" on {affected:,} of {len(views.tracks):,} units"
    text += f", from {results.is_alarm.sum():,} of {len(results.table):,} samples that alarm."
    if views.listed.max() > 1:
        text += " Those that start together in many units are listed once, as a common cause."
    if count > 1:
        text += " They are numbered by their start, and the most severe are listed first."
    if results.command is None and len(views.listed) > _MOST_WRITTEN:
        text += f" The list has {_MOST_WRITTEN} rows; jaxad events has all."
    if 0 < len(views.close_ups) < count:
        text += f" {len(views.close_ups)} are shown close up below."
    return text


def _tabulate(results: AlarmResults) -> pd.DataFrame:
    """Every event by its number, with the columns that the page shows."""
    events = results.events.table
    columns = ["unit", "start", "end", "samples", "severity", "peak_score", "causes"]
    columns += [name for name in ("readings", "resembles") if events[name].ne("").any()]
    table = with_plain_times(events[columns]).rename(columns={"peak_score": "peak score"})
    table["severity"] = np.ceil(events["severity"]).astype(int)
    if results.samples.times is not None:
        seconds = (events["end"] - events["start"]).dt.total_seconds()
        table.insert(3, "lasts", [duration_text(span) if span else "" for span in seconds])
    if results.samples.units is None:
        del table["unit"]
    return table.rename_axis("event")


def _select_listed(table: pd.DataFrame, views: EventViews) -> pd.DataFrame:
    """The rows to list, of which one stands for all of a common cause."""
    table = table.loc[views.listed.index].rename_axis(table.index.name)
    for number, units in views.listed[views.listed > 1].items():
        table.loc[number, "unit"] = f"{units} units: a common cause"
    return table


def _format_rows(table: pd.DataFrame, digits: int) -> dict[int, list[str]]:
    """Each event's cells by its number, as the page would write them."""
    cells = Section("", table=table, digits=digits).cells().map(without_folders)
    return dict(zip(table.index.tolist(), cells.to_numpy().tolist(), strict=True))


def _close_up(close_up: CloseUp, row: pd.Series, charts: Charts, place: int) -> Section:
    track = close_up.track
    axis = charts.axis(track.rows)
    drawn = [
        charts.sensor(_name_sensor(name, comparison), track, comparison, axis, _CLOSE_UP_POINTS)
        for name, comparison in close_up.sensors.items()
    ]
    drawn.append(charts.scores("Score", track, axis, _CLOSE_UP_POINTS, 130))
    when = f"At {row['start']}"
    if row["samples"] > 1:
        lasts = f"{row['lasts']}, " if row.get("lasts") else ""
        when = f"From {row['start']} to {row['end']} ({lasts}{row['samples']:,} samples)"
    caption = "Readings are blue, and what was expected of them is green"
    comparisons = close_up.sensors.values()
    if any(comparison.spread for comparison in comparisons):
        caption += ", in a band of three standard deviations"
    elif all(np.ptp(comparison.expected) == 0 for comparison in comparisons):
        caption += ": their usual level in training"
    if close_up.overlay is not None:
        sensor = _name_sensor(*next(iter(close_up.sensors.items())))
        title = f"The worst cycle of {sensor}, by the row of the cycle"
        drawn.append(charts.overlay(title, close_up.overlay, axis, _CYCLE_POINTS))
        caption += f". {_describe_overlay(close_up.overlay)}"
    is_telling = place < _MOST_UNFOLDED and row["samples"] > 1
    worst = f" At its worst: {row['readings']}." if row.get("readings") else ""
    where = f" on unit {track.unit}" if track.unit else ""
    return Section(
        f"Event {close_up.number}{where}: {row['causes']}",
        f"{when}, with a peak score of {row['peak score']:.4g}.{worst}",
        charts=drawn,
        caption=f"{caption}.",
        folded=bool(place) and not is_telling,
        controls=marking_place(close_up.number),
    )


def _name_sensor(name: str, comparison: Comparison) -> str:
    return f"{name} ({comparison.quantity})" if comparison.quantity else name


def _describe_overlay(overlay: Overlay) -> str:
    count = len(overlay.usual)
    text = "In the last chart, the event's worst cycle is orange"
    if count:
        cycles = f"{count} usual cycles" if count > 1 else "1 usual cycle"
        text += f", over {cycles} in grey that no event touches"
    if overlay.learnt is None:
        return f"{text}, aligned to it by their best match"
    text += ". The model's usual cycle is dashed green"
    return text if count else f"{text}; no whole cycle nearby is free of events"
