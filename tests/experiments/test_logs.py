"""The log experiment: its measures against plain loops, its tables, and its data."""

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import EmpiricalCovariance
from sklearn.metrics import average_precision_score, roc_auc_score

from jaxad.core.config import load_config
from jaxad.core.stretches import runs_of
from jaxad.data import simulate_log
from jaxad.data.datasets.logs import Blame, files_of, read_machine
from jaxad.experiments import runner
from jaxad.experiments.logs import measures
from jaxad.experiments.logs.peers import PEERS, Peer
from jaxad.experiments.logs.report import CHOSEN, summarize
from jaxad.experiments.protocol import METRIC_COLUMNS
from jaxad.thresholds.event_rule import first_raised, runs_in


def test_detection_is_at_the_threshold_that_one_in_a_hundred_healthy_rows_pass(rng):
    healthy = rng.permutation(960).astype(float)
    assert measures.detected(healthy, np.ones(960), healthy) == 9 / 960
    assert measures.detected(np.array([999, 950, 950.5]), np.array([0, 1, 1]), healthy) == 0.5


def test_the_first_cause_goes_by_the_parts_of_the_alarming_rows():
    parts = np.array([[100, 900], [9, 1], [999, 0], [9, 0], [1, 2]], float)
    alarms = np.array([1, 1, 0, 0, 0], bool)

    def right(*blame):
        return measures.first_causes_right(parts, ["a", "b"], alarms, blame)

    assert right(Blame(slice(0, 4), ["b"])) == 1
    assert right(Blame(slice(2, 5), ["a"]), Blame(slice(4, 5), ["a"])) == 0.5


def test_a_set_has_no_say_in_the_candidate_that_it_is_scored_with():
    figures = {"multiview: a": [0.99, 0.5, 0.5], "multiview: b": [0.6, 0.6, 0.65]}
    figures |= {"multiview": [0.7, 0.7, 0.7], "dpca": [0.8, 0.6, 0.1], "linear": [0.1, 0.1, 0.7]}
    rows = [
        (dataset, method, 0, metric, values[place])
        for place, dataset in enumerate("xyz")
        for method, values in figures.items()
        for metric in ("auroc", "average_precision", "false_alarms", "f1")
    ]
    sections = summarize(
        ("auroc", "average_precision"), pd.DataFrame(rows, columns=METRIC_COLUMNS), None
    )
    _, summary, _, auroc, *_, behind, _, chosen = (section.table for section in sections)
    assert chosen.candidate.to_dict() == {"x": "b", "y": "a", "z": "a"}
    assert auroc.loc[CHOSEN].tolist() == pytest.approx([0.6, 0.5, 0.5, 1.6 / 3])
    assert summary.AUROC.to_dict() == pytest.approx(auroc["mean"].to_dict()) and len(auroc) == 4
    assert behind["best other method"].tolist() == ["dpca", "dpca", "linear"]
    assert behind["multiview"].tolist() == pytest.approx([0.1, -0.1, 0])


def test_a_peers_threshold_comes_from_later_rows_than_it_was_fitted_to(rng):
    fitted_to = []

    def fit(rows, seed):
        fitted_to.append(len(rows))
        return lambda new: np.where(np.isin(new[:, 0], rows[:, 0]), 0, new[:, 0] ** 2)

    rows = rng.normal(size=(44_000, 1))
    score, rule = Peer("numpy", fit).fit_with_threshold("", rows[:4000], 1000, 0)
    assert fitted_to == [4000, 2000, 2500, 3000, 3500]
    unfitted = Peer("numpy", lambda rows, seed: lambda new: new[:, 0] ** 2)
    assert rule == unfitted.fit_with_threshold("", rows[:4000], 1000, 0)[1]
    np.testing.assert_allclose(score(rows[:4000]), 0)


@pytest.mark.xfail(strict=True, reason="one sensor's scores with no memory use a tenth of a budget")
def test_a_peer_with_no_memory_keeps_the_budget(rng):
    rows = rng.normal(size=(44_000, 1))
    peer = Peer("numpy", lambda rows, seed: lambda new: new[:, 0] ** 2)
    score, rule = peer.fit_with_threshold("", rows[:4000], 1000, 0)
    runs = runs_in(np.flatnonzero(score(rows[4000:]) > 1), 15)
    raised = [first_raised(score(rows[4000:][run]), 1, rule, 15) is not None for run in runs]
    assert 40 / 3 < sum(raised) < 40 * 3


def test_the_simple_rules_are_what_their_names_say(rng):
    rows, new = rng.normal(size=(2, 2000, 2)) @ [[1, 0.9], [0, 0.5]]
    sigma, distance = (
        PEERS[name].fit_with_threshold("", rows, 1000, 0)[0]
        for name in ("three_sigma", "distance_rule")
    )
    is_out = (abs(new - rows.mean(0)) > 3 * rows.std(0)).any(1)
    assert is_out.any() and (sigma(new) > 1).tolist() == is_out.tolist()
    squared = EmpiricalCovariance().fit(rows).mahalanobis
    expected = squared(new) / (2 * np.quantile(squared(rows), 0.999))
    np.testing.assert_allclose(distance(new), expected, rtol=0.02)


@pytest.mark.slow
def test_the_machines_have_their_64_faults(real_data, run_config):
    outcome, workdir = run_config("machines", data__path=real_data, methods="three_sigma")
    measured = pd.read_csv(workdir / "metrics.csv").pivot_table("value", "dataset", "metric")
    assert measured.faults.to_dict() == {
        "hydraulic": 13,
        "nab": 15,
        "solar": 10,
        "ucr": 16,
        "wells": 10,
    }
    assert "Event F1" in outcome.out


@pytest.mark.slow
def test_it_runs_on_the_simulated_log_and_leaves_out_an_absent_peer(run_config, monkeypatch):
    monkeypatch.setitem(PEERS, "river_trees", Peer("not_installed", None))
    fields = {
        "methods": "multiview,linear,mahalanobis,river_trees",
        "simulated__rows": 1000,
        "false_events": "1/day",
    }
    outcome, workdir = run_config("logs", **fields)
    assert "simulated" in outcome.out and "river_trees is left out" in outcome.out
    measured, scores = (pd.read_csv(workdir / name) for name in ("metrics.csv", "scores.csv"))
    measured = measured.pivot_table("value", "method", "metric")
    assert {"multiview", "linear", "mahalanobis"} < set(measured.index)
    assert "river_trees" not in measured.index and measured.auroc["multiview"] > 0.8
    assert measured.caught["multiview"] == 4
    for method, own in scores.groupby("method"):
        assert measured.auroc[method] == pytest.approx(roc_auc_score(own.label, own.score))
        assert own.score[own.decision == 1].min() > own.score[own.decision == 0].max()
        assert measured.faults[method] == 4 and measured.allowed[method] > 0
        precision = average_precision_score(own.label, own.score)
        assert measured.average_precision[method] == pytest.approx(precision)
    assert run_config("logs", **fields)[0].out == outcome.out  # the fit's seconds too: it was kept


@pytest.mark.slow
def test_it_reads_sets_from_a_folder_and_chooses_among_candidates(root, tmp_path):
    history, faulty = (simulate_log(n, 500, bool(n)).drop(columns="time") for n in (0, 1))
    files = {
        "tep/train": history,
        "tep/test-00": history[::-1].assign(label=0),
        "tep/test-01": faulty,
    }
    for name, frame in (files | {"asd/a/train": history, "asd/a/test": faulty}).items():
        (tmp_path / "data/logs" / name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(tmp_path / f"data/logs/{name}.csv.gz", index=False)
    offset = slice(*runs_of(faulty.label.to_numpy() == 1)[0])
    blame = f"first_row,last_row,sensors\n{offset.start},{offset.stop - 1},pressure flow\n"
    (tmp_path / "data/logs/asd/a/blame.csv").write_text(blame)
    config = load_config(root / "configs/logs.py").unlock()
    config.data.path, config.sets, config.methods = (
        str(tmp_path / "data"),
        ("tep", "asd"),
        ("linear",),
    )
    config.candidates = {"plain": {}}
    assert CHOSEN in runner.run(config, tmp_path / "run")
    measured = pd.read_csv(tmp_path / "run/metrics.csv").query("method == 'linear'")
    measured = measured.pivot_table("value", "dataset", "metric")
    assert measured.first_cause.dropna().to_dict() == {"asd": 1}
    assert measured.detected.dropna().index.tolist() == ["tep"]


def test_an_absent_set_or_an_unknown_method_is_refused(run_config, tmp_path):
    assert run_config("logs", data__path=tmp_path, sets="tep")[0].refused("has no logs/tep")
    assert run_config("logs", methods="lineal")[0].refused("config.methods")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "machines", "runs", "sensors", "commands"),
    [("skab", 17, 17, 8, 0), ("tep", 1, 22, 52, 0), ("asd", 6, 6, 19, 0), ("nasa", 12, 12, 1, 54)],
)
def test_the_public_sets_have_their_published_shapes(
    real_data, name, machines, runs, sensors, commands
):
    found = [read_machine(path, name) for path in files_of(real_data, name)]
    assert (len(found), sum(len(machine.runs) for machine in found)) == (machines, runs)
    for history, (run, *_), context, *_ in found:
        assert list(history) == list(run.rows) and len(context) == commands
        assert history.select_dtypes("number").shape[1] == sensors + commands
        assert bool(run.blame) == (name == "asd")
