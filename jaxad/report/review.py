"""What the page's script needs to let a reader mark the events, and save a file for `update`."""

import hashlib
import itertools
import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps

from jaxad.core.samples import Samples
from jaxad.core.time_text import as_iso, count_decimals
from jaxad.report.paths import last_name
from jaxad.report.results import AlarmResults

_MOST_GAPS = 2000  # in all units together, which keeps the page small
_DIGITS_IN_FILE_NAME = 6  # of the report's key: enough that last week's file has another name
# An id's last number, if it is short enough to be exact in JavaScript, and the text around it.
_NUMBERED = re.compile(r"(.*?)(0|[1-9][0-9]{0,14})(?![0-9])([^0-9]*)", re.DOTALL)


def review_form() -> str:
    """The HTML of the controls below the list of events."""
    return _read_beside("review.html")


def marking_place(number: int) -> str:
    """The HTML that the script fills with the controls of one event."""
    return f'<div data-event="{number}"></div>'


def review_script(results: AlarmResults, rows: list[Any], x: np.ndarray) -> str:
    """The HTML of the script and its data, which the top of `review.js` describes.

    Args:
        results: with the events.
        rows: of the list of events, as the script takes them.
        x: `[samples]`, where each is on the timeline.
    """
    samples = results.samples
    tracks = results.events.tracks
    report: dict[str, Any] = {
        "events": _describe_events(results),
        "units": None if samples.units is None else [track.unit for track in tracks],
        "coverage": [_find_coverage(x[track.rows], _MOST_GAPS // len(tracks)) for track in tracks],
        "clock": _describe_clock(samples),
        "ids": _pack_ids(samples.ids) if samples.times is None else None,
    }
    identity = hashlib.sha256(htmlsafe_json_dumps(report).encode())
    identity.update(results.table["score"].to_numpy().tobytes())
    key = identity.hexdigest()
    file = f"review-{key[:_DIGITS_IN_FILE_NAME]}.csv"
    report |= {
        "key": key,
        "file": file,
        "rows": rows,
        **_describe_next(results.command or (), file),
    }
    data = htmlsafe_json_dumps(report, separators=(",", ":"))
    return (
        f'<script type="application/json" id="review-data">{data}</script>'
        f'<script type="module">{_read_beside("review.js")}</script>'
    )


def _read_beside(name: str) -> str:
    return resources.files("jaxad.report").joinpath(name).read_text("utf-8")


def _describe_events(results: AlarmResults) -> list[Any]:
    samples = results.samples
    table = results.events.table
    places = results.events.places
    if samples.times is None:
        ends = samples.ids[places].astype(str)
    else:
        ends = as_iso(pd.concat([table["start"], table["end"]])).reshape(2, -1).T
    columns = (*ends.T, table["unit"], table["causes"], *places.T)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _describe_clock(samples: Samples) -> dict[str, Any] | None:
    if samples.times is None:
        return None
    return {"isUtc": bool(samples.is_utc), "decimals": count_decimals(samples.times)}


def _find_coverage(x: np.ndarray, most_gaps: int) -> dict[str, Any]:
    """Where a unit has samples: in these stretches, one at each step. A step of 0 is unknown.

    >>> _find_coverage(np.array([0.0, 5, 10, 40, 45]), most_gaps=1)
    {'step': 5.0, 'stretches': [[0.0, 10.0], [40.0, 45.0]]}
    """
    x = np.unique(x)
    steps = np.diff(x)
    usual = float(np.median(steps)) if len(steps) else 0
    odd = np.flatnonzero(steps != usual)
    gaps = np.sort(odd[np.argsort(-steps[odd])[:most_gaps]])
    stretches = np.stack([x[[0, *(gaps + 1)]], x[[*gaps, -1]]], axis=1)
    return {"step": usual if len(odd) <= most_gaps else 0, "stretches": stretches.tolist()}


def _pack_ids(ids: np.ndarray) -> list[Any]:
    """Each run of ids that count up, as its text before, first number, text after, and length.

    >>> _pack_ids(np.array(["a/08.wav", "a/09.wav", "a/10.wav", "hum.wav"]))
    [('a/0', 8, '.wav', 2), ('a/', 10, '.wav', 1), ('hum.wav', None, '', 1)]
    """

    def pattern_of(position: int, name: str) -> tuple[str, int | None, str]:
        parts = _NUMBERED.fullmatch(name)
        return (parts[1], int(parts[2]) - position, parts[3]) if parts else (name, None, "")

    runs = []
    position = 0
    patterns = itertools.starmap(pattern_of, enumerate(ids.astype(str).tolist()))
    for (before, offset, after), run in itertools.groupby(patterns):
        length = sum(1 for _ in run)
        runs.append((before, None if offset is None else position + offset, after, length))
        position += length
    return runs


def _describe_next(command: Sequence[str], file: str) -> dict[str, str]:
    """What to run once the file is saved. Like all of the page, it shows no absolute path."""
    if not command:
        return {"advice": "Then, in Python:", "command": f'model.update(data, events="{file}")'}
    words = [*map(last_name, command), "--events", file]
    advice = "Then move the file to the folder that jaxad ran in, and run:"
    if words[: len(command)] != list(command):
        advice = "Then run this, with the folders that the page leaves out of its paths:"
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return {"advice": advice, "command": join(words)}
