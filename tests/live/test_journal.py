"""A watcher on a pipe loses no row that it took. A run that is closed saves as little as a kill."""

import io
import itertools
import os
import sys

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.formats.tables import assembling
from jaxad.live import repeats
from jaxad.live import state as saving
from jaxad.live.incoming import incoming
from jaxad.live.journal import Journal
from tests.live import messages
from tests.live.conftest import Trickle

pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def killed(pumps, state):
    """Watches a stream until so many lines have come, and saves nothing at the end."""

    def run(stream, count):
        lines = jaxad.watch(pumps.model, stream, state=state, samples=True)
        taken = list(itertools.islice(lines, count))
        lines.close()
        return taken

    return run


def as_json(log):
    return log.to_json(orient="records", lines=True, date_format="iso").encode()


@pytest.mark.slow
@pytest.mark.parametrize("is_due", [False, True])
def test_kills_lose_no_row_and_give_no_id_to_two(
    pumps, watched, killed, state, monkeypatch, is_due
):
    monkeypatch.setattr(saving.StateFolder, "is_due", lambda *_, **__: is_due)
    stream = Trickle(pumps.part(0, 800), 9001)
    taken = [line for count in (1, 200, 333, 5) for line in killed(stream, count)]
    lines = watched(pumps.model, stream, state=state, then=taken)
    assert len(lines) > len(lines.without_repeats())
    lines.without_repeats().check_against(pumps.model, pumps.log[:800])
    assert not list(state.glob("*.journal"))


@pytest.mark.slow
@pytest.mark.parametrize("is_json", [False, True])
@pytest.mark.parametrize("cut", [2, 12, 40])
@pytest.mark.parametrize("sender", ["goes on", "repeats the line", "skips the line"])
def test_a_line_that_was_half_read(pumps, watched, killed, state, is_json, cut, sender):
    log = pumps.log[:6]
    rows = as_json(log).splitlines(keepends=True) if is_json else pumps.rows[:6]
    start = b"".join([b"" if is_json else pumps.header, *rows[:3], rows[3][:cut]])
    rest = {"goes on": rows[3][cut:], "repeats the line": rows[3], "skips the line": b""}[sender]
    taken = killed(io.BytesIO(start), 3)
    lines = watched(pumps.model, rest + b"".join(rows[4:]), 50, state=state, then=taken)
    expected = pumps.model.predict(log if rest else log.drop(index=3))
    np.testing.assert_allclose(lines.without_repeats().samples.score, expected.score, rtol=2e-3)
    assert sum("(skipped)" in text for text in lines.warnings) == (sender != "goes on")


@pytest.mark.slow
def test_a_row_that_was_cut_off_by_time_keeps_its_id(pumps, watched, state, monkeypatch):
    """Read again at once, the late reading would join its row, and each later id would shift."""
    sent = messages.telegraf(pumps.log[:6].iloc[::2]).splitlines(keepends=True)
    sent = [line.replace(b"host", b"unit") for line in sent]
    reading, writing = os.pipe()
    monkeypatch.setattr(saving.StateFolder, "is_due", lambda _, is_urgent: is_urgent)
    monkeypatch.setattr(assembling, "WAIT_SECONDS", 0)
    with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as sender:
        lines = jaxad.watch(pumps.model, stream, state=state, samples=True)
        sender.write(b"".join([sent[0], *sent[2:4]]))
        taken = [next(lines), next(lines)]
        sender.write(b"".join([sent[1], *sent[4:]]))
        taken += [next(lines), next(lines)]
        lines.close()
    lines = watched(pumps.model, b"", state=state, then=taken)
    assert lines.samples.groupby("id").time.nunique().tolist() == [1] * 4


def test_the_journal_is_bounded_even_if_no_save_is_due(pumps, state, monkeypatch):
    monkeypatch.setattr(saving.StateFolder, "is_due", lambda *_, **__: False)
    monkeypatch.setattr("jaxad.live.pipe.MOST_UNSAVED", 3000)
    lines = jaxad.watch(pumps.model, Trickle(pumps.part(0, 200), 1500), state=state, samples=True)
    sizes = [sum(file.stat().st_size for file in state.glob("*.journal")) for _ in lines]
    assert 0 < max(sizes) <= 3000


def test_what_ended_one_run_does_not_end_the_next(pumps, watched, state):
    with pytest.raises(jaxad.InputError, match="lacks the model's column"):
        watched(pumps.model, b"time,unit,flow,pressure\n", state=state)
    assert len(watched(pumps.model, pumps.part(0, 5), state=state).samples) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs splice")
def test_on_linux_no_byte_is_ever_only_in_the_watcher(tmp_path, monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as sender:
        source = incoming(stream)
        monkeypatch.setattr(source, "read", None)
        sender.write(b"a row\nand half")
        journal = Journal(tmp_path, None, reading)
        assert journal.take(source, 9) == b"a row\nand"
        journal.close()
        assert Journal(tmp_path, None, reading).replay(99) == (b"a row\nand", True)
        assert os.read(reading, 99) == b" half"


@pytest.mark.slow
@pytest.mark.parametrize("years", [11, -11, -1 / 9000])
@pytest.mark.parametrize("jumped", [slice(80, 100), slice(100, None), slice(50, 51)])
def test_a_clock_that_jumps_loses_no_row(pumps, watched, state, years, jumped):
    log = pumps.log[:160].copy()
    log.loc[log.index[jumped], "time"] += pd.Timedelta(hours=round(8766 * years))
    first = watched(pumps.model, as_json(log[:100]), state=state)
    lines = watched(pumps.model, as_json(log[100:]), state=state, then=first)
    assert lines.samples.id.tolist() == list(range(160))
    assert pd.to_datetime(lines.samples.time).tolist() == log.time.tolist()
    assert (lines.samples.decision == "normal").mean() > 0.9


@pytest.mark.parametrize("stamp", ["0001-01-01T00:00:00", "9999-12-31T23:59:59"])
def test_a_time_that_cannot_be_costs_no_row(pumps, watched, stamp):
    log = pumps.log[:10].astype({"time": str})
    log.loc[[4, 5], "time"] = stamp
    lines = watched(pumps.model, log.to_csv(index=False).encode())
    assert lines.samples.time[4:6].tolist() == lines.samples.time[2:4].tolist()
    assert len(lines.samples) == 10


@pytest.mark.slow
def test_an_epoch_of_a_clock_that_was_reset_costs_no_row(pumps, watched):
    log = pumps.log[:10].assign(time=pumps.log.time.dt.as_unit("s").astype(int))
    log.loc[4:7, "time"] = [0, 0, 600, 600]
    for size in (70, 2**20):
        assert len(watched(pumps.model, log.to_csv(index=False).encode(), size).samples) == 10


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 50, 390])
def test_a_sender_may_repeat_more_rows_than_are_kept(pumps, watched, state, monkeypatch, start):
    monkeypatch.setattr(repeats, "_ROWS_KEPT", 32)
    monkeypatch.setattr(repeats, "_MOST_STRETCHES", 4)
    first = watched(pumps.model, pumps.part(0, 400), state=state)
    lines = watched(pumps.model, pumps.part(start, 450), 12_000, state=state, then=first)
    expected = pumps.model.predict(pumps.log[:450]).score
    np.testing.assert_allclose(lines.samples.score, expected, rtol=2e-3)
