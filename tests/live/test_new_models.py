import dataclasses
import shutil

import numpy as np
import pytest

import jaxad
from jaxad.data.simulated.logs import simulate_log
from jaxad.kinds import Request
from jaxad.model.saving import undo

pytestmark = pytest.mark.slow


@pytest.fixture
def model(pumps, tmp_path):
    return shutil.copytree(pumps.path, tmp_path / "model")


@pytest.fixture
def log(pumps, tmp_path):
    (tmp_path / "log.csv").write_bytes(pumps.part(0, 400))
    return tmp_path / "log.csv"


def test_an_update_and_its_undoing_are_picked_up(
    pumps, model, log, step_by_step, jaxad_command, tmp_path
):
    seen = simulate_log(7, 600, units=2, start="2026-03-02")[pumps.log.columns]
    seen.assign(flow=seen.flow + 2).to_csv(tmp_path / "seen.csv", index=False)
    models = [pumps.model]

    def operator():
        yield
        assert jaxad_command("update", model, tmp_path / "seen.csv").status == 0
        models.append(jaxad.load(model))
        log.write_bytes(pumps.part(0, 1000))
        yield
        undo(model)
        log.write_bytes(pumps.text)
        yield

    lines = step_by_step(model, log, operator())
    assert not lines.warnings
    old, new = (each.predict(log) for each in models)
    assert not np.allclose(old.score[900:1000], new.score[900:1000], rtol=0.1)
    # The memory is carried over, so the scores take some rows to become the other model's.
    for rows, table in [(slice(400), old), (slice(900, 1000), new), (slice(1350, None), old)]:
        np.testing.assert_allclose(lines.samples.score[rows], table.score[rows], rtol=0.05)
    assert len(lines.events("start")) == len(lines.events("end"))


def test_a_first_known_fault_keeps_the_memory_and_is_named_in_its_repeat(
    pumps, model, log, step_by_step, tmp_path
):
    def with_fault(rows, start):
        return rows.assign(flow=rows.flow - 30 * (np.arange(len(rows)) >= start))

    def operator():
        yield
        seen = with_fault(simulate_log(7, 600, units=2, start="2026-03-02")[pumps.log.columns], 900)
        review = pumps.model.events(seen).assign(real=1, note="blocked inlet")
        jaxad.revise(model, lambda old: old.update(seen, events=review, probes=0))
        with log.open("a", newline="") as file:
            with_fault(pumps.log[400:600], 100).to_csv(file, header=False, index=False)
        yield

    lines = step_by_step(model, log, operator())
    assert not lines.warnings
    assert lines.events("start")["resembles"].dropna().str.endswith(": blocked inlet").any()


def test_a_new_threshold_leaves_the_scores_as_they_were(pumps, model, log, step_by_step):
    def operator():
        yield
        never = dataclasses.replace(pumps.model.thresholds, lower=1e9, upper=1e9)
        jaxad.save(dataclasses.replace(pumps.model, thresholds=never), model)
        log.write_bytes(pumps.text)
        yield

    samples, table = step_by_step(model, log, operator()).samples, pumps.model.predict(pumps.log)
    np.testing.assert_allclose(samples.score, table.score, rtol=2e-3)
    assert "anomaly" in set(table.decision[400:]) - set(samples.decision[400:])


def test_a_model_of_other_sensors_starts_afresh(pumps, model, log, step_by_step):
    other = jaxad.fit(
        pumps.history.drop(columns="flow"), method="dpca", request=Request(unit="unit")
    )

    def operator():
        yield
        jaxad.save(other, model)
        log.write_bytes(pumps.text)
        yield

    lines = step_by_step(model, log, operator())
    assert any("starts afresh" in text for text in lines.warnings)
    expected = other.predict(pumps.log[400:]).score
    np.testing.assert_allclose(lines.samples.score[400:], expected, rtol=2e-3)
    assert len(lines.events("start")) == len(lines.events("end"))


def test_a_damaged_model_is_passed_over(pumps, model, log, step_by_step):
    def operator():
        yield
        (model / "model.json").write_text("{")
        log.write_bytes(pumps.text)
        yield

    lines = step_by_step(model, log, operator())
    lines.check_against(pumps.model, log)
    assert len(lines.warnings) == 1 and "Going on with the model before it" in lines.warnings[0]
