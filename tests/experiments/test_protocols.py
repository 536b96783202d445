"""Protocols run briefly on data made here, against NumPy, SciPy and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.metrics import average_precision_score, balanced_accuracy_score, roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler, minmax_scale

pytestmark = pytest.mark.slow


@pytest.fixture
def results(run_config):
    """Runs a config, and gives its metrics by data set, method and name, and its scores."""

    def run(name, **fields):
        outcome, workdir = run_config(name, **fields)
        assert outcome.status == 0, outcome.err
        metrics, scores = (pd.read_csv(workdir / f"{file}.csv") for file in ("metrics", "scores"))
        return metrics.set_index(["dataset", "method", "metric"]).value.sort_index(), scores

    return run


def check_areas(metrics, scores, metric="auroc", measure=roc_auc_score):
    """Each reported figure is scikit-learn's on the reported scores."""
    parts = scores.dropna(subset="label").groupby(["dataset", "method"])
    expected = {names: measure(own.label, own.score) for names, own in parts if own.label.any()}
    assert expected and metrics[:, :, metric].to_dict() == pytest.approx(expected)


@pytest.fixture
def plant(tmp_path, rng):
    """Five sensors that follow one load. In 80 of 480 rows, the first is far off."""
    values = rng.normal(size=(480, 1)) + 0.1 * rng.normal(size=(480, 5))
    frame = pd.DataFrame(values, columns=list("abcde")).assign(bad=1 * (np.arange(480) % 6 == 0))
    frame["a"] += 8 * frame.bad
    frame.to_csv(tmp_path / "plant.csv", index=False)
    return frame, {"data__path": tmp_path / "plant.csv", "data__label": "bad", "seeds": 1}


@pytest.mark.parametrize("name", ["qae_tables", "qae_default", "qae_snsr"])
def test_qae_tables_scores_the_rows_that_it_did_not_train_on(results, plant, name):
    frame, source = plant
    metrics, scores = results(name, methods="knn", training__validation_share=0, **source)
    assert list(scores.label) == list(frame.bad[scores.id])
    assert scores.label.value_counts().to_dict() == {0: 400 // 5, 1: 80}
    values = frame.drop(columns="bad")
    scaler = StandardScaler().fit(train := values.drop(scores.id))
    search = NearestNeighbors(n_neighbors=5).fit(scaler.transform(train))
    distances, _ = search.kneighbors(scaler.transform(values.loc[scores.id]))
    np.testing.assert_allclose(scores.score, distances[:, -1], rtol=1e-3)
    check_areas(metrics, scores)


def test_cgae_tables_tests_every_method_on_the_same_unseen_rows(results, plant):
    frame, source = plant
    metrics, scores = results(
        "cgae_tables", known="5,20", cgae__epochs=4, blend__epochs=1, **source
    )
    by_method = dict(list(scores.groupby("method")))
    assert set(by_method) == {"default", "cgae_5", "cgae_20"}
    for own in by_method.values():
        assert list(own.id) == list(by_method["default"].id)
        assert list(own.label) == list(frame.bad[own.id])
        assert own.label.value_counts().to_dict() == {0: 400 // 5, 1: 80 - 20}
    check_areas(metrics, scores)
    assert metrics[:, :, "auroc"].min() > 0.99
    for known in (5, 20):
        own, threshold = by_method[f"cgae_{known}"], 3 + (5 - 3) * known / (320 + known)
        accuracy = balanced_accuracy_score(own.label, own.score > threshold)
        assert metrics["plant", f"cgae_{known}", "balanced_accuracy"] == pytest.approx(accuracy)
        assert accuracy > 0.9


def test_usdr_refine_removes_faults_in_either_layout_and_keeps_clean_data(results, plant):
    frame, source = plant
    table = {"table__columns": "?", "table__label": "bad", "table__normal_label": 0}
    small = {"repetitions": 1, "scattered": 20, "usdr__window": 100, "pca__components": 1}
    small |= {"retrain__rates": 0.1, "retrain__layouts": "lasting"}
    metrics, scores = results("usdr_refine", data__path=source["data__path"], **table, **small)
    assert list(scores.label) == list(frame.bad[scores.id])
    check_areas(metrics, scores, "average_precision", average_precision_score)
    labels = scores[scores.method == "refine"].groupby("dataset").label
    assert labels.sum().to_dict() == {"plant/lasting": 80, "plant/scattered": 20, "plant/clean": 0}
    assert (labels.get_group("plant/lasting").diff() == 1).sum() == 1
    assert (labels.get_group("plant/scattered").diff() == 1).sum() > 15
    assert list(metrics[:, "refine", "anomalies_removed"]) == [1, 1]
    assert metrics[:, "refine", "normals_kept"].min() > 0.9
    areas = metrics["plant/lasting 10%", "mahalanobis"]
    assert areas["auroc_blind"] < 0.99 < min(areas["auroc_refined"], areas["auroc_clean"])


def test_usdr_turbofan_compares_residuals_with_the_life_used(results, tmp_path, rng):
    life = np.linspace(0, 1, 100)
    sensors = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 24))
    sensors += 0.3 * np.outer(life, rng.normal(size=24)) + 0.01 * rng.normal(size=(100, 24))
    np.savetxt(tmp_path / "train.txt", np.column_stack([np.full(100, 7), np.arange(100), sensors]))
    source = {"data__path": tmp_path / "train.txt", "data__units": 7}
    metrics, scores = results(
        "usdr_turbofan", models="pca", pca__components=2, repetitions=1, **source
    )
    errors = metrics["C-MAPSS/unit_7", :, "rmse"]
    assert set(errors.index) == {"pca_blind_all", "pca_blind_ensemble", "pca_usdr", "pca_clean"}
    for method, own in scores.groupby("method"):
        assert errors[method] == pytest.approx(np.sqrt(np.mean((own.score - life) ** 2)), rel=1e-4)
    for method, seen in {"pca_blind_all": 100, "pca_clean": 10}.items():
        scaled = StandardScaler().fit(sensors[:seen]).transform(sensors)
        pca = PCA(2).fit(scaled[:seen])
        residuals = np.abs(scaled - pca.inverse_transform(pca.transform(scaled))).mean(1)
        found = scores.score[scores.method == method]
        np.testing.assert_allclose(found, minmax_scale(residuals), atol=5e-3)


def test_xltt_reports_the_true_risk_of_each_rules_threshold(results):
    metrics, scores = results("xltt", splits=1, risks="fpr", rules="xltt,z_score", grid=20)
    assert set(scores.dataset) == {"independent", "correlated"}
    for name, own in scores.groupby("dataset"):
        normal = own.score[own.label == 0]
        cut = normal.mean() + 3 * normal.std(ddof=0)
        false, found = 0.7 * stats.norm.sf(cut), 0.3 * stats.norm.sf(cut - 2)
        expected = {"risk": false / 0.7, "f1": 2 * found / (found + false + 0.3), "abstention": 0}
        assert metrics[f"{name}/fpr", "z_score"].to_dict() == pytest.approx(expected, 1e-4, 1e-9)
        assert 0.01 < metrics[f"{name}/fpr", "xltt", "risk"] <= 0.1


@pytest.fixture
def receiver(tmp_path, write_days):
    """Six sound days and six faulty ones, in a folder with a manifest."""
    truth = write_days(tmp_path / "receiver", 0, [False, True] * 6, shape=(8, 16))
    manifest = truth[["file", "label", "phase", "fault"]]
    manifest.to_csv(tmp_path / "receiver" / "manifest.csv", index=False)
    return truth.set_index("file"), {"data__path": tmp_path / "receiver"}


def brief(section, **more):
    """Settings for a few steps of a small network."""
    sizes = {"pretraining_epochs": 1, "epochs": 3, "steps_per_epoch": 50, "latent": 8, **more}
    return {f"{section}__{name}": value for name, value in sizes.items()}


@pytest.mark.parametrize("name", ["forecastad_csp", "densityad_csp"])
def test_the_thermal_baselines_are_statistics_of_whole_test_days(results, receiver, name):
    truth, source = receiver
    metrics, scores = results(name, methods="simple", **source)
    check_areas(metrics, scores, "auroc/all")
    for (dataset, method), own in scores.groupby(["dataset", "method"]):
        tested = truth[truth.day.isin(truth.day[own.id])]
        assert list(own.id) == list(tested.index) and list(own.label) == list(tested.label)
        frames = np.stack(tested.pixels).astype(float)
        change = np.diff(frames, axis=0, prepend=frames[:1]) ** 2
        expected = {
            "negative mean": -frames.mean((1, 2)),
            "negative maximum": -frames.max((1, 2)),
            "negative deviation": -frames.std((1, 2)),
            "previous frame": change.mean((1, 2)) * tested.day.duplicated(),
            "time of day": (tested.time - tested.time.dt.normalize()) / pd.Timedelta(hours=1),
        }[method]
        np.testing.assert_allclose(own.score, expected, rtol=1e-4)
        for part, chosen in {
            "middle": tested.phase == "middle",
            "start and end": tested.phase != "middle",
            "fault hot spot": tested.fault.isin(["", "hot spot"]),
        }.items():
            area = roc_auc_score(tested.label[chosen], own.score[chosen.to_numpy()])
            assert metrics[dataset, method, f"auroc/{part}"] == pytest.approx(area)


def test_forecastad_csp_beats_the_baselines_and_trains_on_the_phases_asked_for(results, receiver):
    truth, source = receiver
    metrics, scores = results(
        "forecastad_csp", methods="forecast,simple", **brief("forecast"), **source
    )
    assert list(scores.label) == list(truth.label[scores.id])
    check_areas(metrics, scores, "auroc/all")
    areas = metrics["receiver/trained on all", :, "auroc/all"]
    assert areas["ForecastAD"] > 0.9 > areas[~areas.index.str.startswith("ForecastAD")].max()
    ramps = metrics[:, "ForecastAD", "auroc/start and end"]
    assert ramps["receiver/trained on all"] > ramps["receiver/trained on middle"]


def test_densityad_csp_finds_faults_across_plants_and_certifies_its_alarms(results):
    days = {"train": 6, "calibration": 30, "test": 4}
    small = {f"simulated__days__{part}": count for part, count in days.items()}
    small |= brief("density", forecasting_epochs=3, epochs=1, levels=2, steps=1, width=8)
    metrics, scores = results(
        "densityad_csp", methods="density", simulated__shape="8,16", promise__alpha=0.2, **small
    )
    check_areas(metrics, scores, "auroc/all")
    areas = metrics[:, "DensityAD", "auroc/all"]
    for own, other in [("simulated A", "simulated B"), ("simulated B", "simulated A")]:
        assert areas[own] > max(0.9, areas[f"{own}/trained on {other}"])
        tested = scores[(scores.dataset == own) & (scores.method == "DensityAD")]
        assert tested.day.nunique() == 4
        found, rule = metrics[own, "DensityAD"], "rule xLTT for fpr, by day"
        assert found[f"false alarms/{rule}"] <= 0.2 and found[f"abstentions/{rule}"] < 0.5
        # The two figures of a rule must come from one threshold on the test scores.
        normal, faulty = (tested.score[tested.label == label].to_numpy() for label in (0, 1))
        false = found["false alarms/rule best F1"] * len(normal)
        assert false == pytest.approx(round(false))
        edges = [np.inf, *np.sort(normal)[::-1]][round(false) :][:2]
        hits = np.array([(faulty > edge).sum() for edge in edges])
        least, most = 2 * hits / (hits + false + len(faulty))
        assert least - 1e-6 <= found["F1 of the decided/rule best F1"] <= most + 1e-6


def test_the_papers_forecaster_runs_with_each_ablation(results, receiver):
    small = brief("forecast", epochs=1, steps_per_epoch=2, context=2, lstm_width=8, lstm_layers=1)
    small |= {"ablated__context": 1, "ablated__lstm_layers": "", "ablated__latent": ""}
    small |= {"frames__size": "32,32", "seeds": 1, "training_setups": "all"}
    metrics, scores = results(
        "forecastad_csp_paper", methods="forecast", ablations=True, **small, **receiver[1]
    )
    check_areas(metrics, scores, "auroc/all")
    headline = scores[~scores.method.str.contains(":")].pivot(index="id", columns="method").score
    ablations = ["no gap", "no time since the start", "neither time", "no pretraining", "context 1"]
    assert set(headline) == {"ForecastAD", *(f"ForecastAD ({name})" for name in ablations)}
    assert not headline.T.duplicated().any()


def test_the_papers_flow_runs_with_and_without_its_context(results, receiver):
    small = {"epochs": 1, "steps_per_epoch": 2, "levels": 2, "steps": 1, "width": 8, "context": 2}
    small = {f"density__{name}": value for name, value in small.items()}
    small |= {"frames__size": "32,32", "seeds": 1, "without_context": True}
    metrics, scores = results("densityad_csp_paper", methods="density", **small, **receiver[1])
    check_areas(metrics, scores, "auroc/all")
    found = scores.pivot(index="id", columns="method").score
    np.testing.assert_allclose(found["DensityAD"], found["DensityAD: likelihood"], rtol=1e-4)
    assert (found["DensityAD"] != found["DensityAD (no context)"]).mean() > 0.9


def test_the_papers_bearing_network_runs_on_long_frames(results):
    small = {"simulated__runs": 2, "simulated__snapshots": 60, "simulated__sample_rate": 2000}
    small |= {"training__epochs": 1, "training__steps_per_epoch": 2, "training__batch_size": 8}
    metrics, scores = results("cgae_bearings_paper", shares=1, radii="3:5", baselines="", **small)
    check_areas(metrics, scores)
    for (run, method), own in scores.dropna(subset="label").groupby(["dataset", "method"]):
        assert own.label.is_monotonic_increasing and (own.label == 0).sum() == 30
        if method.startswith("cgae"):  # both runs have the same labels
            assert metrics[run, method, "threshold"] == pytest.approx(3 + 2 * own.label.mean())
