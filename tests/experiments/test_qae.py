"""The splits that do not leak, and the tables of the QAE-AA comparison."""

import numpy as np
import pandas as pd
import pytest
from ml_collections import ConfigDict
from sklearn.covariance import EmpiricalCovariance
from sklearn.preprocessing import StandardScaler

from jaxad.core.config import load_config
from jaxad.experiments.public_tables import Task, load_set
from jaxad.experiments.qae import report
from jaxad.experiments.qae.methods import METHODS
from jaxad.experiments.splits import split


def test_eopt_by_time_keeps_a_row_and_its_copy_on_one_side(tmp_path):
    (tmp_path / "hrss").mkdir()
    cycle, step = np.divmod(np.arange(100), 10)
    normal = pd.DataFrame({"Timestamp": step / 20, "Labels": 0, "cycle": cycle, "step": step})
    normal.to_csv(tmp_path / "hrss" / "HRSS_normal_optimized.csv", index=False)
    edited = normal.assign(Labels=1 * (step == 3))[(cycle > 4) | (step < 5)]
    edited.to_csv(tmp_path / "hrss" / "HRSS_anomalous_standard.csv", index=False)
    (task,) = load_set("eopt_by_time", tmp_path)
    splits = split(task, [0], 0.25)
    assert set(task.values[splits.seen.rows(0), 0]) == set(range(8))
    assert not task.labels[splits.seen.rows(0)].any()
    assert set(task.values[splits.test[0], 0]) == {8, 9}
    assert np.bincount(task.labels[splits.test[0]]).tolist() == [38, 2]
    (wider,) = load_set("eopt_20", tmp_path)
    assert wider.values.shape == (175, 4) and wider.values[:, -1].sum() == 100


def test_rarm_by_time_tests_the_last_normal_rows_and_every_fault(tmp_path):
    (tmp_path / "rarm").mkdir()
    place = np.arange(120)
    rows = np.column_stack([place + 0.5, np.where((place > 0) & (place <= 20), -1, 1)])
    np.savetxt(tmp_path / "rarm" / "arm.csv", rows, delimiter=",")
    (task,) = load_set("rarm_by_time", tmp_path)
    assert split(task, [0], 0.25).test[0].tolist() == [*range(1, 21), *range(100, 120)]


def test_the_simple_methods_train_on_the_same_rows_as_the_others(root, rng):
    values = (rng.normal(size=(300, 3)) @ rng.normal(size=(3, 3))).astype(np.float32)
    splits = split(Task("t", values, 1 * (np.arange(300) < 20)), [0], 0.25)
    config = load_config(root / "configs" / "qae_default.py")
    scaler = StandardScaler().fit(values[splits.train[0]])
    train, test = (scaler.transform(values[rows[0]]) for rows in (splits.train, splits.test))
    distance = EmpiricalCovariance().fit(train)
    distance._set_covariance(distance.covariance_ + 3e-3 * np.eye(3))
    expected = {"z_score": (test**2).mean(1), "mahalanobis": distance.mahalanobis(test)}
    for name, scores in expected.items():
        assert name in config.methods
        np.testing.assert_allclose(
            METHODS[name](config, 1)(splits)[name][0].scores, scores, rtol=2e-3
        )


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.setattr(report, "_distributions", lambda scores: [])

    def summarize(figures):
        metrics = (pd.DataFrame(figures) / 100).stack().rename_axis(["dataset", "method"])
        metrics = metrics.reset_index(name="value").assign(seed=0, metric="auroc")
        config = ConfigDict({"seeds": 1, "methods": (), "figures": {"drawn": False}})
        return [s.table for s in report.summarize(config, metrics, None)]

    return summarize


def test_the_splits_that_do_not_leak_come_first_with_a_mean_of_their_own(tables):
    apart = {"MI-F by experiment": 10, "MI-V by experiment": 20, "EOPT by time": 30}
    leaking = {"MI-F": 60, "MI-V": 70, "EOPT": 80, "RARM": 90}
    first, second, *_ = tables({"blend": leaking | apart | {"RARM by time": 40}})
    assert first.default.tolist() == pytest.approx([10, 20, 30, 40, 25])
    assert second.default.tolist() == pytest.approx([60, 70, 80, 90, 75])


def test_a_sets_own_labels_do_not_choose_its_floor(tables):
    sets = ["MI-F", "MI-V", "EOPT", "RARM"]
    figures = {"qae_floor_0.01": [90, 50, 50, 50], "qae_floor_1e-05": [60, 51, 51, 51]}
    by_floor = tables({name: pd.Series(row, sets) for name, row in figures.items()})[0]
    assert by_floor["chosen with the set left out"].tolist() == pytest.approx(
        [60, 50, 50, 50, 52.5]
    )


def test_the_papers_figures_have_the_averages_that_it_prints():
    printed = {"ocsvm": 74.1, "iforest": 73.9, "pca": 66.5, "kpca": 78.4, "ae": 73.2, "vae": 71.4}
    printed |= {"aae": 73.1, "rapp": 76.4, "xae": 76.9, "deep_svdd": 68.6, "dagmm": 70.6}
    printed |= {"dn2": 66.7, "qae_nqa_3": 81.7}
    means = report._PAPER.drop(index="mean of the four")[list(printed)].mean()
    assert means.to_dict() == pytest.approx(printed, abs=0.06)
