"""The papers' ablations and figures, each against a computation of its own."""

from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from ml_collections import ConfigDict
from PIL import Image
from scipy import stats
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score, roc_curve

from jaxad import detectors, thresholds
from jaxad.core.config import load_config
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.data.simulated_receiver import simulate_days
from jaxad.detectors.registry import register
from jaxad.experiments.qae.figures import Mixture
from jaxad.experiments.trained import load_trained
from jaxad.experiments.video import alarms, footage, sizes
from jaxad.experiments.video.ablations import Ablations
from jaxad.experiments.video.methods import Fitted, Methods, title_of
from jaxad.nets import Backbone

FEW_DAYS = {"simulated__days__train": 3, "simulated__days__test": 3}


def read(outcome, workdir):
    assert outcome.status == 0, outcome.err
    return (pd.read_csv(workdir / f"{name}.csv") for name in ("metrics", "scores"))


def printed_row(outcome, title, label):
    """The numbers after a label, in the table with this title."""
    table = outcome.out.split(f"{title}\n")[1].split("\n\n")[0]
    line = next(line for line in table.splitlines() if label in line)
    return [float(cell) for cell in line.split(label)[1].split() if cell != "±"]


def figures_in(workdir):
    paths = list((workdir / "figures").iterdir())
    assert all(Image.open(path).width > 1000 for path in paths)
    return {path.stem for path in paths}


@pytest.fixture
def own_detector():
    def make(components: int = 1):
        return detectors.pca(components=components)

    with mock.patch.dict(detectors.METHODS):
        register("own", make, detectors.METHODS["pca"].state)
        yield


def test_ssim_is_the_formula_of_wang_et_al_in_every_window(rng):
    first = rng.uniform(200, 300, (10, 12))
    second = first + rng.normal(5, 20, first.shape)
    values = []
    for top, left in np.ndindex(4, 6):
        x, y = (picture[top : top + 7, left : left + 7].ravel() for picture in (first, second))
        (xx, xy), (_, yy) = np.cov(x, y)
        level = (2 * x.mean() * y.mean() + 1) / (x.mean() ** 2 + y.mean() ** 2 + 1)
        values.append(level * (2 * xy + 9) / (xx + yy + 9))
    assert sizes.structural_similarity(first, second, 100) == pytest.approx(np.mean(values))


@pytest.mark.slow
def test_each_size_loses_what_pillow_loses(run_config):
    small = {"simulated__shape": "32,32", "frames__size": "32,32", "simulated__days__test": 1}
    metrics, scores = read(*run_config("densityad_sizes", sides="16,4", **small))
    metrics = metrics.set_index(["method", "metric"]).value
    frames = next(simulate_days(0, [True], shape=(32, 32))).frames
    for side in (16, 4):
        shrunk = [Image.fromarray(x).resize((side, side), Image.Resampling.BOX) for x in frames]
        restored = np.stack([x.resize((32, 32), Image.Resampling.BILINEAR) for x in shrunk])
        errors = ((frames - restored) ** 2).mean((1, 2))
        name = f"{side} by {side}"
        np.testing.assert_allclose(scores.score[scores.method == name], errors, rtol=1e-3)
        ratio = 10 * np.log10(np.ptp(frames) ** 2 / errors).mean()
        assert metrics[name, "PSNR"] == pytest.approx(ratio, rel=1e-4)
    assert metrics["4 by 4", "SSIM"] < metrics["16 by 16", "SSIM"] < 1


@pytest.mark.slow
def test_an_ablation_trains_the_configs_own_setting_once(root):
    config = load_config(root / "configs" / "densityad_ablation.py")
    trained = dict(Ablations.of(config, "density").list_variants())
    found = {
        tuple(
            {**config.density, **changes}[name] for name in ("context", "uses_gap", "uses_elapsed")
        )
        for changes in trained.values()
    }
    of_table_3 = {(context, True, False) for context in (1, 10, 20, 30, 40)}
    assert found == of_table_3 | {(30, True, True), (30, False, True), (30, False, False)}
    assert len(trained) == len(found)


@pytest.fixture
def scores_by_options(monkeypatch):
    """Replaces training by a score that differs with the options, as a network's would."""

    def fit(self, method, seed, video, variant, keywords, **changes):
        options = {**self._config[method], **changes}
        sizes = [int(options[name]) for name in ("context", "lstm_layers", "latent", "uses_gap")]
        weights = np.random.default_rng([seed, *sizes]).normal(size=video.frame_shape)
        name = title_of(method, variant)
        return Fitted(lambda v: [{name: (np.tensordot(v.frames, weights), None)}])

    monkeypatch.setattr(Methods, "fit", fit)


@pytest.mark.slow
def test_each_row_of_a_study_has_its_own_settings_mean_and_spread(run_config, scores_by_options):
    outcome, workdir = run_config("forecastad_grid", seeds=2, **FEW_DAYS)
    _, scores = read(outcome, workdir)
    assert scores.method.nunique() == 6
    rows = {"lstm_layers 4, latent 128": "ForecastAD"}
    rows["lstm_layers 2, latent 64"] = "ForecastAD (lstm_layers 2, latent 64)"
    for label, method in rows.items():
        cells = printed_row(outcome, "LSTM layers and the code's size (%)", label)
        by_seed = [own for _, own in scores[scores.method == method].groupby("seed")]
        for measure, found in [(roc_auc_score, cells[4:6]), (average_precision_score, cells[-2:])]:
            areas = [100 * measure(own.label, own.score) for own in by_seed]
            assert found == pytest.approx([np.mean(areas), np.std(areas, ddof=1)], abs=0.051)
    assert figures_in(workdir) == {"figure-5 simulated A"}

    outcome, workdir = run_config("densityad_ablation", "density", **FEW_DAYS)
    _, scores = read(outcome, workdir)
    for title, label, method in [
        ("context (%)", "context 10", "DensityAD (context 10)"),
        ("context (%)", "context 30", "DensityAD"),
        ("the time inputs (%)", "no gap", "DensityAD (no gap)"),
        ("the time inputs (%)", "no time since the start", "DensityAD"),
    ]:
        own = scores[scores.method == method]
        area = 100 * roc_auc_score(own.label, own.score)
        assert printed_row(outcome, title, label)[2] == pytest.approx(area, abs=0.051)


def frames_of_months(rng, shifts, days=20):
    month = np.repeat([f"2024-0{n + 1}" for n in range(len(shifts))], 10 * days)
    label = 1 * (rng.uniform(size=len(month)) < 0.2)
    score = rng.normal(size=len(month)) + 3 * label + np.repeat(shifts, 10 * days)
    day = np.arange(len(month)) // 10
    return pd.DataFrame({"score": score, "label": label, "day": day, "month": month})


@pytest.mark.slow
def test_one_threshold_serves_every_month_and_each_alpha_has_its_own(rng):
    calibration = frames_of_months(rng, [0], days=100)
    test = frames_of_months(rng, [0, 2, 0])
    test.loc[test.month == "2024-03", "label"] = 0
    promise = {"alpha": 0.1, "delta": 0.1}
    config = ConfigDict({"promise": promise, "alphas": (0.3,), "tests_last": True})
    found = alarms.compare_rules(config, calibration, test)
    normal = calibration.score[calibration.label == 0]
    for month, own in test.groupby("month"):
        rate = (own.score[own.label == 0] > normal.mean() + 3 * normal.std(ddof=0)).mean()
        assert found[f"false alarms/rule z-score; month {month}"] == pytest.approx(rate)
    assert "faults found/rule z-score; month 2024-03" not in found
    for alpha, suffix in [(0.1, ""), (0.3, "; alpha 0.3")]:
        cuts = thresholds.xltt(calibration.score, calibration.label, "f1", alpha, 0.1)
        is_decided = (test.score <= cuts.lower) | (test.score > cuts.upper)
        decided = test[is_decided]
        rule = f"rule xLTT for f1, by frame{suffix}"
        assert found[f"abstentions/{rule}"] == pytest.approx(1 - is_decided.mean())
        expected = f1_score(decided.label, decided.score > cuts.upper)
        assert found[f"F1 of the decided/{rule}"] == pytest.approx(expected)
    assert found["abstentions/rule xLTT for f1, by frame"] > found[f"abstentions/{rule}"]


@pytest.mark.slow
def test_a_deployment_tests_the_months_after_its_calibration(run_config, monkeypatch):
    def scorer(video):
        frames = np.asarray(video.frames)
        score = np.abs(np.diff(frames, axis=2)).max((1, 2)) / (frames.mean((1, 2)) - 250)
        names = ["DensityAD", "DensityAD: likelihood", "DensityAD: latent"]
        return [dict.fromkeys(names, (score, None))]

    monkeypatch.setattr(Methods, "fit", lambda *_: Fitted(scorer))
    days = {"simulated__days__train": 2, "simulated__days__calibration": 30}
    small = {"simulated__plants": "A", "simulated__days__test": 12, "alphas": "0.01,0.3", **days}
    outcome, workdir = run_config("densityad_deployment", **small)
    metrics, scores = read(outcome, workdir)
    scores = scores[scores.method == "DensityAD"]
    assert scores.day.min() == str(np.datetime64("2024-01-08") + 3 * 32)
    metrics = metrics[metrics.method == "DensityAD"].set_index("metric").value
    normal = scores[scores.label == 0]
    count = round(metrics["false alarms/rule xLTT for fpr, by day"] * len(normal))
    is_alarm = normal.score.rank(ascending=False) <= count
    by_month = 100 * is_alarm.groupby(normal.day.str[:7]).mean()
    printed = printed_row(outcome, "by day, for each month (%)", "false alarms")
    assert count and len(by_month) == 2 and printed == pytest.approx(list(by_month), abs=0.051)
    assert printed_row(outcome, "fpr, by day, for each alpha (%)", "abstentions")[0] == 100
    assert len(figures_in(workdir)) == 3


@pytest.mark.parametrize("days", [4, 5, 30])
def test_real_days_that_are_tested_last_follow_all_the_others(rng, days):
    table = pd.DataFrame(
        {"day": np.arange(days).repeat(2), "label": rng.integers(2, size=2 * days)}
    )
    parts = footage._split_by_day("camera", table, tests_last=True).groupby("part").day
    assert len(parts) == 4 and parts.nunique()["test"] == round(days / 3)
    assert parts.min()["test"] > parts.max().drop("test").max()


def test_a_mixture_finds_two_modes_at_any_scale(rng):
    values = 1e-5 * np.concatenate([rng.normal(-4, 1, 1500), rng.normal(4, 0.5, 500)])
    mixture = Mixture.fit(values, 2)
    order = np.argsort(mixture.means)
    np.testing.assert_allclose(mixture.weights[order], [0.75, 0.25], atol=0.01)
    np.testing.assert_allclose(mixture.deviations[order], [1e-5, 0.5e-5], rtol=0.1)
    single = stats.kstest(values, "norm", (values.mean(), values.std())).statistic
    assert Mixture.fit(values, 1).distance_from(values) == pytest.approx(single, abs=1e-4)
    assert mixture.distance_from(values) < 0.03 < single


@pytest.mark.slow
def test_the_qae_figures_follow_from_the_kept_network_and_the_scores(run_config, own_detector):
    small = {"training__epochs": 1, "training__steps_per_epoch": 20, "network__layers": 2}
    small |= {"network__latent": 3, "qae__iterations": 3, "methods": "qae,own"}
    outcome, workdir = run_config("qae_figures", **small)
    metrics, scores = read(outcome, workdir)
    metrics = metrics.set_index(["method", "metric"]).value
    assert outcome.out.split("AUROC (%)\n")[1].split()[:2] == ["QAE-AA", "own"]
    for method, own in scores.groupby("method"):
        false_rate, true_rate, _ = roc_curve(own.label, own.score)
        assert metrics[method, "overlap"] == pytest.approx((false_rate + 1 - true_rate).min())

    values, _ = simulate_sensors(0, rows=2000, sensors=12, contamination=0.1)
    own = scores[scores.method == "qae_nqa_3"]
    model = load_trained(workdir / "models" / "simulated" / "qae_nqa_3" / "seed-0.msgpack")
    np.testing.assert_allclose(model.score_all(values[own.id]), own.score, rtol=1e-2)
    scaler, variables = model.state.network
    scaled = median = scaler.apply(values[own.id])
    reconstruct = jax.jit(Backbone(latent=3, layers=2, heads=3).apply)
    for _ in range(4):
        lower, median, upper = np.moveaxis(reconstruct(variables, median), 1, 0)
    for source, errors in {"error": scaled - median, "uncertainty": upper - lower}.items():
        area = np.mean([roc_auc_score(own.label, channel**2) for channel in np.asarray(errors).T])
        assert metrics["qae_nqa_3", f"source_auroc/{source}, pass 4"] == pytest.approx(area, 1e-3)
    assert figures_in(workdir) == {f"figure-{number} simulated" for number in (4, 5, 6)}


@pytest.mark.slow
def test_the_bearing_figures_have_signed_distances_and_deviations_over_runs(run_config):
    small = {"simulated__runs": 3, "simulated__snapshots": 80, "shares": 1, "baselines": ""}
    small |= {"training__epochs": 1, "training__steps_per_epoch": 2, "radii": "3:5,1:2"}
    outcome, workdir = run_config("cgae_figures", methods="level,pca", **small)
    metrics, scores = read(outcome, workdir)
    cuts = metrics[metrics.metric == "threshold"].set_index(["dataset", "method"]).value
    for method, label in [("cgae_3:5 built_in 100%", "built in"), ("pca sigmoid 100%", "sigmoid")]:
        f1s = []
        distances = []
        for run, own in scores[scores.method == method].dropna(subset="label").groupby("dataset"):
            edges = np.unique([0, *own.score])
            middles = (edges[1:] + edges[:-1]) / 2
            best = max(middles, key=lambda cut, own=own: f1_score(own.label, own.score > cut))
            distances.append((best - cuts[run, method]) / best)
            f1s.append(f1_score(own.label, own.score > cuts[run, method]))
        for title, values in [("\nF1", f1s), ("threshold with the best F1", distances)]:
            expected = [np.mean(values), np.std(values, ddof=1)]
            assert printed_row(outcome, title, label) == pytest.approx(expected, abs=1e-3)
    assert printed_row(outcome, "threshold with the best F1", "built in")[0] < 0  # it is untrained
    assert figures_in(workdir) == {f"figure-{number}" for number in range(5, 13)}
    assert len(list((workdir / "models").rglob("*.msgpack"))) == 3 * 3


@pytest.mark.slow
def test_a_users_detector_joins_a_thermal_comparison(run_config, own_detector):
    small = {"methods": "own", "training_setups": "all", "simulated__shape": "8,16", **FEW_DAYS}
    outcome, workdir = run_config("forecastad_csp", options__own__components=2, **small)
    metrics, scores = read(outcome, workdir)
    area = metrics.set_index("metric").value["auroc/all"]
    assert area == pytest.approx(roc_auc_score(scores.label, scores.score)) and area > 0.6
    assert (workdir / "models" / "simulated A" / "trained on all" / "own" / "seed-0").is_dir()


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [
        ("densityad_deployment", {"alphas": "0.1,5"}, "between 0 and 1"),
        ("densityad_csp", {"alphas": "low"}, "must be numbers"),
        ("forecastad_csp", {"grid__latent": 8}, "needs both"),
        ("forecastad_grid", {"grid__lstm_layers": "0,2"}, "layers"),
        ("densityad_sizes", {"simulated__shape": "8,8", "sides": 256}, "must be larger"),
        ("qae_figures", {"figures__channels": 12}, "from 0 to 11"),
        ("qae_figures", {"methods": "pca"}, "needs qae"),
        ("cgae_figures", {"radii": "", "baselines": ""}, "name no method"),
    ],
)
def test_bad_settings_are_refused_before_any_training(run_config, name, fields, message):
    assert run_config(name, **fields)[0].refused(message)
