import io
import json
import socket
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.simulated.logs import history_and_sequel
from jaxad.live import folder, reloading, source

SENSORS = ["flow", "pressure", "current"]


class Pumps:
    """A model of two pumps, and the log that follows their history."""

    def __init__(self, path):
        history, sequel = history_and_sequel(0, 700, units=2)
        sequel.loc[(sequel.unit == "pump-1") & sequel.index.isin(range(500, 700)), "pressure"] += 3
        columns = ["time", "unit", *SENSORS]
        self.history, self.log, self.path = history[columns], sequel[columns], path
        request = jaxad.kinds.Request(unit="unit")
        self.model = jaxad.fit(self.history, request=request, false_events="1/day", probes=0)
        jaxad.save(self.model, path)
        self.text = self.log.to_csv(index=False).encode()
        self.header, *self.rows = self.text.splitlines(keepends=True)

    def part(self, start, stop=None):
        """A file's worth of the log."""
        return self.header + b"".join(self.rows[start:stop])


@pytest.fixture(scope="session")
def pumps(tmp_path_factory):
    return Pumps(tmp_path_factory.mktemp("pumps") / "model")


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(reloading, "CHECK_SECONDS", 0)
    monkeypatch.setattr(folder, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(folder, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(folder, "_SCAN_SECONDS", 0)
    monkeypatch.setattr(folder, "_REST_PER_SCAN", 0)
    monkeypatch.setattr(source, "POLL_SECONDS", 0.001)


def find_free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class Trickle(io.RawIOBase):
    """A stream that gives a few bytes at a time."""

    def __init__(self, data, size):
        self._data, self._size = io.BytesIO(data), size

    def read(self, size):
        return self._data.read(min(size, self._size))


class Watched(list):
    """The lines of a run, and its `warnings`."""

    @property
    def samples(self):
        return pd.DataFrame([line for line in self if "id" in line])

    def events(self, sort):
        return pd.DataFrame([line for line in self if line.get("event") == sort])

    def ended(self, state):
        """With the ends of the events that a state keeps open, since a file may yet grow."""
        saved = json.loads((state / "watch.json").read_text())["state"]
        return Watched(self + saved["monitor"]["ends"])

    def without_repeats(self):
        """Without the lines that a watcher writes again after a kill."""
        keys = [
            tuple(map(line.get, ["id", "event", "notice", "sensor", "unit", "time"]))
            for line in self
        ]
        return Watched(dict(zip(keys, self, strict=True)).values())

    def check_against(self, model, data, has_its_ids=True):
        """The scores are those of `score`, and the events those of `events`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxad.DataWarning)
            found = model.assess(data)
        table, samples = found.table, self.samples
        assert samples.id.tolist() == table.id.tolist() or not has_its_ids
        np.testing.assert_allclose(samples.score.astype(float), table.score, rtol=2e-3, atol=1e-5)
        assert samples.decision.tolist() == table.decision.tolist()
        is_dated = "time" in table
        if is_dated:
            assert pd.to_datetime(samples.time, format="ISO8601").tolist() == table.time.tolist()

        def moments(column):
            return (pd.to_datetime(column, format="ISO8601") if is_dated else column).tolist()

        events, starts, ends = found.events, self.events("start"), self.events("end")
        assert len(events) == len(starts) == len(ends) > 0
        events = events.sort_values("unit", kind="stable")
        starts, ends = (each.sort_values("unit", kind="stable") for each in (starts, ends))
        assert moments(starts.time) == moments(ends.start) == events.start.tolist()
        assert moments(ends.time) == events.end.tolist()
        for name in ("unit", "samples", "causes"):
            assert ends[name].tolist() == events[name].tolist()
        np.testing.assert_allclose(ends.score, events.peak_score, rtol=2e-3)


@pytest.fixture
def watched():
    """Watches to the end. Bytes come through a pipe, `size` at a time; `then` is a run before."""

    def run(model, source, size=2**20, then=None, **options):
        source = Trickle(source, size) if isinstance(source, bytes) else source
        lines = Watched(then or [])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jaxad.DataWarning)
            lines += jaxad.watch(model, source, **{"samples": True, "once": True} | options)
        lines.warnings = [str(each.message) for each in caught]
        return lines

    return run


@pytest.fixture
def lines_of():
    """What the command wrote."""
    return lambda text: Watched(map(json.loads, text.splitlines()))


@pytest.fixture
def step_by_step(watched):
    """Watches while a script goes on, which takes its next step when the source has had a turn."""

    def run(model, source, script, rounds=12, **options):
        turns = (False for _ in script for _ in range(rounds))
        return watched(model, source, once=False, until=lambda: next(turns, True), **options)

    return run
