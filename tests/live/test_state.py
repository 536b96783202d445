import itertools

import numpy as np
import pytest

import jaxad
from jaxad.live import state as saving


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def open_at(pumps, watched):
    """A row in the middle of the longest event."""
    lines = watched(pumps.model, pumps.text)
    longest = lines.events("end").sort_values("samples").iloc[-1]
    assert longest.samples > 60
    return int(np.flatnonzero(lines.samples.time == longest.start)[0]) + 60


def test_a_stop_in_an_event_and_in_a_line_changes_nothing(pumps, watched, tmp_path, state):
    path, row, lines = tmp_path / "log.csv", open_at(pumps, watched), None
    for size in (3, len(pumps.part(0, row)) + 30, len(pumps.part(0, row + 1)), len(pumps.text)):
        path.write_bytes(pumps.text[:size])
        lines = watched(pumps.model, path, state=state, then=lines)
    assert not watched(pumps.model, path, state=state)
    lines.ended(state).check_against(pumps.model, path)


@pytest.mark.slow
def test_lines_that_were_not_taken_come_again(pumps, watched, tmp_path, state, monkeypatch):
    monkeypatch.setattr("jaxad.live.growing_file.BYTES_AT_ONCE", 3000)
    monkeypatch.setattr(saving.StateFolder, "is_due", lambda *_, **__: True)
    (path := tmp_path / "log.csv").write_bytes(pumps.text)
    unbroken, taken = watched(pumps.model, path, state=tmp_path / "other"), []
    for count in (1, 333, 170, 401):
        run = jaxad.watch(pumps.model, path, state=state, samples=True, once=True)
        taken += itertools.islice(run, count)
        run.close()
    lines = watched(pumps.model, path, state=state, then=taken)
    assert len(unbroken) < len(lines) < len(unbroken) + 4 * 70
    assert lines.without_repeats() == unbroken


@pytest.mark.parametrize("is_replayed", [False, True])
def test_a_pipe_goes_on_with_its_memory_and_its_header(pumps, watched, state, is_replayed):
    row, answers = open_at(pumps, watched), iter([False])
    before = watched(
        pumps.model, pumps.part(0, row), state=state, until=lambda: next(answers, True)
    )
    assert len(before.events("start")) > len(before.events("end"))
    rest = pumps.text if is_replayed else b"".join(pumps.rows[row:])
    watched(pumps.model, rest, state=state, then=before).check_against(pumps.model, pumps.log)


def test_a_second_watcher_is_kept_out(pumps, watched, tmp_path, state):
    (path := tmp_path / "log.csv").write_bytes(pumps.part(0, 5))
    first = jaxad.watch(pumps.model, path, state=state, samples=True)
    next(first)
    with pytest.raises(jaxad.InputError, match="in use by another run"):
        watched(pumps.model, path, state=state)
    first.close()
    assert len(watched(pumps.model, path, state=state).samples) == 5


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: text.replace('"count": 5', '"count": 6'), "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "newer jaxad"),
        (lambda text: text.replace("log.csv", "other.csv", 1), "is for .*other.csv, not for"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(pumps, watched, tmp_path, state, spoil, words):
    (path := tmp_path / "log.csv").write_bytes(pumps.part(0, 5))
    watched(pumps.model, path, state=state)
    (file := state / "watch.json").write_text(spoilt := spoil(file.read_text()))
    with pytest.raises(jaxad.InputError, match=words):
        watched(pumps.model, path, state=state)
    assert file.read_text() == spoilt
