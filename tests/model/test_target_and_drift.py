"""A model keeps its target, and a guarantee allows for drift. The data is simulated."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxad
from jaxad.core.errors import DataWarning, InputError, NoPromiseWarning
from jaxad.thresholds import by_rule, xltt
from jaxad.thresholds.drift import unseen_drift


def fit(rows, alpha=None):
    return jaxad.fit(rows, method="mahalanobis", threshold=jaxad.FirstThreshold(alpha))


@pytest.mark.parametrize(("alpha", "target"), [(None, 0.01), (0.05, 0.05)])
def test_plain_calibrate_keeps_the_target(jaxad_command, tmp_path, rng, alpha, target):
    jaxad.save(fit(rng.normal(size=(3000, 3)), alpha), tmp_path / "model")
    np.save(tmp_path / "new.npy", rng.normal(size=(10_000, 3)))
    printed = json.loads(jaxad_command("calibrate", tmp_path / "model", tmp_path / "new.npy").out)
    assert printed["guaranteed"] and printed["target_rate"] == target
    rate = np.mean(jaxad.load(tmp_path / "model").decide(rng.normal(size=(100_000, 3))) == 1)
    assert target / 2 < rate <= target


def test_the_target_outlasts_little_data_and_other_rules(rng):
    model = fit(rng.normal(size=(300, 3)))
    assert model.thresholds.false_alarm_rate > 0.03 and model.thresholds.target_rate == 0.01
    model = model.calibrate(rng.normal(size=(300, 3)), rule="three_sigma")
    assert model.thresholds.false_alarm_rate is None
    assert model.update(rng.normal(size=(300, 3))).record.tracker.alpha == 0.01
    with pytest.raises(InputError, match="target is 1% false alarms; --alpha"):
        model.calibrate(rng.normal(size=(100, 3)))


def test_asking_for_one_percent_differs_from_not_asking(rng):
    rows = rng.normal(size=(300, 3))
    fit(rows)
    with pytest.warns(DataWarning, match="cannot promise 1%"):
        fit(rows, alpha=0.01)
    clips = jaxad.features.Clips.of(list(rng.normal(-40, 3, size=(120, 9, 4))))
    asked = jaxad.fit(clips, threshold=jaxad.FirstThreshold(alpha=0.01)).thresholds
    assert asked.false_alarm_rate == 0.01 < jaxad.fit(clips).thresholds.false_alarm_rate


@pytest.mark.parametrize("group_size", [1, 20])
@pytest.mark.parametrize("rise", [0.1, 0.3])
def test_the_bound_on_a_drift_holds_as_often_as_it_says(rng, rise, group_size):
    order = np.arange(2000)
    groups = order // group_size
    bounds = []
    for _ in range(100):
        shared = rng.normal(size=(2000 // group_size, 4))[groups]
        rows = (shared + rng.normal(size=(2000, 4))) / np.sqrt(2)
        rows[:, 0] += rise * order / 2000
        bounds.append(unseen_drift(rows, order, groups if group_size > 1 else None, 0.1))
    assert np.mean(np.array(bounds) < rise) <= 0.15
    assert np.median(bounds) < rise + 0.25 * np.sqrt(group_size)


@pytest.mark.filterwarnings("ignore:No guarantee")
@pytest.mark.slow
def test_a_drift_too_slight_to_find_breaks_the_papers_promise_and_not_ours(rng):
    """The score is the drifting reading itself, so the later rate is known, and the worst."""
    count, rise = 2000, 0.12
    later = rise * (1 + np.arange(count) / count)
    broken = {"paper": [], "ours": []}
    for _ in range(150):
        scores = rng.normal(size=count) + rise * np.arange(count) / count
        readings = np.column_stack([scores, rng.normal(size=(count, 3))])
        for name, found in (
            ("paper", xltt(scores)),
            ("ours", by_rule("xltt", scores, features=readings)),
        ):
            if found.guaranteed:
                broken[name].append(stats.norm.sf(found.upper - later).mean() > 0.1)
    assert np.mean(broken["paper"]) > 0.5
    assert len(broken["ours"]) > 100 and np.mean(broken["ours"]) <= 0.1


def test_without_a_bound_on_drift_a_guarantee_takes_the_users_word(rng):
    labels = rng.random(4000) < 0.3
    scores = rng.normal(size=4000) + 4 * labels
    readings = rng.normal(size=(4000, 2))
    for given, cause in (
        ({}, "scores alone"),
        ({"risk": "f1", "features": readings}, "precision or F1"),
        ({"alpha": 0.001, "features": readings}, "too few to rule out"),
    ):
        with pytest.warns(NoPromiseWarning, match=cause):
            unvouched = by_rule("xltt", scores, labels, **given)
        vouched = by_rule("xltt", scores, labels, independent=True, **given)
        assert vouched.guaranteed and not unvouched.guaranteed and vouched.upper == unvouched.upper
