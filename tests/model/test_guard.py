"""No update loses a known fault or doubles a step, whatever the kind of data. Simulated data."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning
from jaxad.model.feedback.remembering import MOST_FAULTS

pytestmark = pytest.mark.slow

FITS = {
    "table": {"method": "knn"},
    "log": {"kind": "log"},
    "sound": {"kind": "sound"},
    "frames": {"kind": "frames"},
}
SHAPES = {"table": (3,), "log": (3,), "sound": (20, 8), "frames": (16, 16)}


def samples_of(kind, seed, count, faulty=slice(0)):
    values = np.random.default_rng(seed).normal(size=(count, *SHAPES[kind]))
    values[faulty, ..., 1] += 10
    return values - 50


def share_alarming(model, samples):
    return np.mean(model.predict(samples)["decision"] == "anomaly")


@pytest.fixture(scope="module", params=FITS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def informed(kind):
    model = jaxad.fit(samples_of(kind, 0, 1500 if len(SHAPES[kind]) == 1 else 200), **FITS[kind])
    events = pd.DataFrame({"start": [150], "end": [249], "real": [1], "note": ["loose bolt"]})
    return model.update(samples_of(kind, 1, 400, slice(150, 250)), events=events, probes=2)


def test_calling_a_known_fault_healthy_is_held_back_until_it_is_forced(kind, informed):
    same = samples_of(kind, 2, 400, slice(150, 250))
    repeat = samples_of(kind, 3, 100, slice(None))
    with pytest.warns(DataWarning, match=r"held back .* lose the fault at sample 150: loose bolt"):
        kept = informed.update(same, healthy=True, probes=2)
    assert share_alarming(kept, repeat) > 0.95
    assert kept.record.learnt.sum() > informed.record.learnt.sum() + 200

    with pytest.warns(DataWarning, match="left out"):
        forced = kept.update(same, healthy=True, force=True, probes=2)
    assert share_alarming(forced, repeat) < 0.5


def test_a_repeat_names_the_fault_after_saving(kind, informed, tmp_path):
    jaxad.save(informed, tmp_path / "model")
    loaded = jaxad.load(tmp_path / "model")
    events = loaded.events(samples_of(kind, 3, 200, slice(100, 150)))
    assert (
        events.nlargest(1, "samples")["resembles"].item() == "the fault at sample 150: loose bolt"
    )
    assert loaded.update(samples_of(kind, 4, 200), probes=0).known_faults[0].alarms > 0


@pytest.mark.parametrize("options", [{"method": "mahalanobis"}, {"kind": "log"}], ids=str)
def test_noise_that_would_double_a_step_is_held_back(options, rng):
    model = jaxad.fit(rng.normal(size=(1500, 3)), **options)
    noisy = rng.normal(size=(1500, 3))
    noisy[500:, 0] *= 8
    fault = rng.normal(size=(300, 3)) + np.array([6, 0, 0])
    with pytest.warns(DataWarning, match="double the smallest detectable step"):
        kept = model.update(noisy, healthy=True)
    forced = model.update(noisy, healthy=True, force=True)
    assert share_alarming(kept, fault) > 0.9 > 0.5 > share_alarming(forced, fault)


def test_the_stated_step_of_a_table_is_that_of_the_formula(rng):
    """From a row `x`, a Mahalanobis distance passes the threshold within `radius + |x|`."""
    model = jaxad.fit(rng.normal(size=(3000, 3)) * [1, 10, 100], method="mahalanobis")
    updated = model.update(rng.normal(size=(1000, 3)) * [1, 10, 100], healthy=True)
    steps = updated.sensitivity["step"] / [1, 10, 100]
    radius = 11.34**0.5  # of 99% of three normal variables
    assert steps.between(radius, 1.19 * (radius + 3)).all()


def test_small_losses_cannot_add_up(rng):
    model = jaxad.fit(rng.normal(size=(1000, 2)), method="mahalanobis")
    model = model.update(rng.normal(size=(500, 2)), healthy=True)
    with pytest.warns(DataWarning, match="held back"):
        for week in range(1, 12):
            model = model.update(1.2**week * rng.normal(size=(1000, 2)), healthy=True)
    radius = 9.21**0.5  # of 99% of two normal variables
    assert model.decide(2.5 * radius * np.eye(2)).tolist() == [1, 1]


def test_one_machines_harmful_feedback_holds_back_no_others(rng):
    def fleet(day, change=lambda rows: rows):
        times = pd.date_range(f"2026-01-{day}", periods=1000, freq="s")
        rows = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["a", "b"])
        return change(rows).assign(time=np.tile(times, 2), pump=np.repeat(["A", "B"], 1000))

    def change(rows):
        rows.loc[300:999, "a"] *= 8
        rows.loc[1300:, "a"] += 12
        return rows

    model = jaxad.fit(fleet(1), request=jaxad.data.Request(unit="pump"))
    with pytest.warns(DataWarning, match=r"step of a of A \("):
        updated = model.update(fleet(2, change), healthy=True)
    assert set(updated.events(fleet(3, change))["unit"]) == {"A"}


def test_the_memory_is_bounded_and_keeps_the_rare_kind(rng):
    def week(column):
        rows = rng.normal(size=(2000, 3))
        rows[::40, column] += 12
        return rows, np.arange(2000) % 40 == 0

    model = jaxad.fit(rng.normal(size=(2000, 3)), method="mahalanobis").update(*week(2))
    sizes = []
    for _ in range(4):
        model = model.update(*week(0))
        kept = [fault.inputs for fault in model.known_faults]
        sizes.append(sum(leaf.nbytes for leaf in jax.tree.leaves(kept)))
    assert len(model.known_faults) == MOST_FAULTS and sizes[-1] == sizes[0]
    assert {fault.signature.shares.argmax() for fault in model.known_faults} == {0, 2}


def test_a_note_can_be_corrected_and_a_fault_called_false_is_forgotten(rng):
    model = jaxad.fit(rng.normal(size=(2000, 3)), method="knn")
    rows = samples_of("table", 1, 400, slice(150, 250)) + 50
    events = pd.DataFrame({"start": [150], "end": [249], "real": [1]})
    model = model.update(rows, events=events.assign(note="pump"), healthy=True)
    with pytest.warns(DataWarning):
        noted = model.update(rows, events=events.assign(note="valve"), healthy=True)
        cleared = model.update(rows, events=events.assign(real=0), healthy=True)
    assert [fault.note for fault in noted.known_faults] == ["valve"]
    assert cleared.known_faults == () and share_alarming(cleared, rows) < 0.1


def test_a_known_fault_that_only_just_alarms_holds_the_threshold_and_not_the_update(rng):
    model = jaxad.fit(rng.normal(size=(2000, 2)), method="mahalanobis")
    rows = rng.normal(size=(1000, 2))
    rows[500] = [3.4, 0]
    threshold = 0.99 * float(model.score(rows[500]))
    thresholds = dataclasses.replace(model.thresholds, lower=threshold, upper=threshold)
    updated = dataclasses.replace(model, thresholds=thresholds).update(rows, np.arange(1000) == 500)
    assert updated.decide(rows[500]) == 1 and updated.record.learnt.sum() > 950
