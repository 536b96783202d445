"""The thermal papers' protocols: context, validation days, both plants, and weaker faults."""

import importlib
import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.metrics import average_precision_score, roc_auc_score

from jaxad.core.config import load_config
from jaxad.data.simulated_receiver import simulate_days
from jaxad.detectors.video import learning
from jaxad.experiments.video.methods import Fitted, Methods

pytestmark = pytest.mark.slow

FEW_DAYS = {"simulated__days__train": 3, "simulated__days__calibration": 0}


def outputs(outcome, workdir):
    assert outcome.status == 0, outcome.err
    metrics, scores = (pd.read_csv(workdir / f"{file}.csv") for file in ("metrics", "scores"))
    return metrics.set_index(["dataset", "method", "metric"]).value.sort_index(), scores


@pytest.fixture
def frames(tmp_path):
    """Nine days of pickles. A third of the first eight days' frames are in no index."""
    days = list(simulate_days(0, [False] * 4 + [True] * 5, shape=(8, 16)))
    pixels, times, _, faults, _ = map(np.concatenate, zip(*days, strict=True))
    table = pd.DataFrame({"time": times.astype(np.int64), "label": 1 * (faults != "")})
    table["day"] = np.repeat(np.arange(9), [len(day.times) for day in days])
    table["pixels"] = list(pixels)
    # As in the authors' indexes, validation and test frames share their days.
    table["part"] = np.where(table.day < 4, "train", np.where(table.index % 3 == 1, "val", "test"))
    table.loc[(table.index % 3 == 0) | (table.day == 8), "part"] = ""
    (tmp_path / "csp").mkdir()
    for row in table.itertuples():
        (tmp_path / "csp" / f"{row.time}.pickle").write_bytes(pickle.dumps(row.pixels))
    write_indexes(tmp_path / "csp", table)
    return table


def write_indexes(folder, table):
    for part in ("train", "val", "test"):
        own = table[table.part == part]
        index = {"normal": own.time[own.label == 0], "anomalous": own.time[own.label == 1]}
        (folder / f"{part}_set.json").write_text(json.dumps({k: list(v) for k, v in index.items()}))


def previous_frame(pixels, days):
    pixels = np.stack(pixels).astype(float)
    change = (np.diff(pixels, axis=0, prepend=pixels[:1]) ** 2).mean((1, 2))
    return change * pd.Series(days).duplicated()


def check_previous_frame(scores, frames):
    own = scores[scores.method == "previous frame"]
    tested = frames[frames.time.isin(own.id.str.split(r"[./]").str[-2].astype(np.int64))]
    assert list(own.label) == list(tested.label)
    expected = previous_frame(frames.pixels, frames.day)[tested.index]
    np.testing.assert_allclose(own.score, expected, 1e-4)
    return tested


@pytest.mark.parametrize("name", ["forecastad_csp", "densityad_csp"])
def test_unlisted_frames_are_context_and_are_not_counted(run_config, frames, tmp_path, name):
    setups = {"training_setups": "all"} if name == "forecastad_csp" else {}
    _, scores = outputs(*run_config(name, methods="simple", data__path=tmp_path / "csp", **setups))
    assert check_previous_frame(scores, frames).index.equals(frames.index[frames.part == "test"])


def test_a_plants_unlisted_frames_stay_out_of_the_split_by_day(run_config, frames, tmp_path):
    for index in (tmp_path / "csp").glob("*.json"):
        index.unlink()
    listed = frames[frames.part != ""]
    index = {
        kind: list(listed.time[listed.label == n]) for n, kind in enumerate(["normal", "anomalous"])
    }
    (tmp_path / "plants").mkdir()
    (tmp_path / "csp").rename(tmp_path / "plants" / "A")
    (tmp_path / "plants" / "A.json").write_text(json.dumps(index))
    _, scores = outputs(
        *run_config("densityad_csp", methods="simple", data__path=tmp_path / "plants")
    )
    tested = check_previous_frame(scores, frames)
    assert tested.index.equals(listed.index[listed.day.isin(tested.day)])


class StoppedError(BaseException):
    pass


@pytest.fixture
def first_training(monkeypatch, run_config):
    """Runs a config up to its first training of lanes; gives the frames, and which are targets."""
    found = []

    def train(keys, loss, optimizer, variables, data, *_, **__):
        found.extend(data[np.arange(len(data))])
        raise StoppedError

    def run(name, **fields):
        monkeypatch.setattr(learning, "train", train)
        with pytest.raises(StoppedError):
            run_config(name, methods="forecast", forecast__pretraining_epochs=0, **fields)
        return found[0], found[-1]

    return run


@pytest.mark.parametrize("setup", ["all", "middle"])
def test_training_has_every_earlier_frame_as_context(first_training, frames, tmp_path, setup):
    source = {"data__path": tmp_path / "csp", "uses_validation_days": True}
    pixels, is_target = first_training("forecastad_csp", training_setups=setup, **source)
    place = {picture.tobytes(): number for number, picture in frames.pixels.items()}
    fed = frames.loc[[place[picture.tobytes()] for picture in pixels]].assign(is_target=is_target)
    assert set(fed.day) == {0, 1, 2, 3} and set(fed.part[is_target]) == {"train"}
    for day, own in fed.groupby("day"):
        whole = frames[frames.day == day]
        assert list(own.index) == list(whole.index[: len(own)]) and own.is_target.iloc[-1]
        heat = own.pixels.map(np.mean) - 270
        is_listed = own.part == "train"
        if setup == "all":
            assert own.is_target.sum() == (whole.part == "train").sum()
        else:
            assert heat[own.is_target].min() > 0.8 * heat.max() > 4 * heat[is_listed].min()


def test_the_papers_flow_keeps_the_epoch_with_the_best_validation_precision(
    run_config, frames, tmp_path, monkeypatch
):
    # With the validation labels turned over, the best likelihood is not the best precision.
    frames.loc[frames.part == "val", "label"] ^= 1
    write_indexes(tmp_path / "csp", frames)
    density = importlib.import_module("jaxad.detectors.video.density")
    review, fit, epochs, kept = density.validation_metrics, Methods.fit, [], []

    def recorded(scorer, parts, trained):
        days = frames[frames.day.between(4, 7)]
        scores = scorer.signals_of(scorer.uncalibrated(trained), parts.recording[days.index])[:, 0]
        scores, labels = scores[days.part == "val"], days.label[days.part == "val"]
        epochs.append(
            (average_precision_score(labels, scores), scores[labels == 0].mean(), trained)
        )
        found = review(scorer, parts, trained)
        assert -found[0] == pytest.approx(epochs[-1][0], abs=1e-3)
        return found

    monkeypatch.setattr(density, "validation_metrics", recorded)
    monkeypatch.setattr(Methods, "fit", lambda *a, **k: kept.append(fit(*a, **k)) or kept[-1])
    small = {"epochs": 6, "steps_per_epoch": 10, "levels": 1, "steps": 1, "width": 8, "context": 2}
    small |= {"lstm_width": 8, "lstm_layers": 1, "design": "small", "learning_rate": 3e-3}
    small = {f"density__{name}": value for name, value in small.items()}
    source = {"data__path": tmp_path / "csp", "frames__size": "8,16", "seeds": 1}
    outputs(*run_config("densityad_csp_paper", methods="density", **small, **source))
    precisions, losses, weights = zip(*epochs, strict=True)
    best = int(np.argmax(precisions))
    assert best not in (np.argmin(losses), len(epochs) - 1)
    jax.tree.map(np.testing.assert_array_equal, kept[0].state.trained, weights[best])


def test_the_paper_configs_have_the_papers_training(root):
    forecast, density = (
        load_config(root / "configs" / f"{name}ad_csp_paper.py") for name in ("forecast", "density")
    )
    assert density.forecast.to_dict() == forecast.forecast.to_dict()
    assert density.simulated.days.validation > 0
    for config, options in [(forecast, forecast.forecast), (density, density.density)]:
        assert config.uses_validation_days and not options.clips_gradients
        assert (options.lstm_layers, options.context, options.weight_decay) == (4, 30, 1e-5)


def test_each_plant_and_both_train_and_each_is_tested(run_config, monkeypatch):
    trained_on = []

    def fit(self, method, seed, video, *_):
        """A method that learns the mean frame, so that what it trained on shows in its scores."""
        mean = np.asarray(video.frames).mean(0)
        trained_on.append(video.is_first.sum())
        return Fitted(lambda v: [{"mean": (np.abs(v.frames - mean).mean((1, 2)), None)}])

    monkeypatch.setattr(Methods, "fit", fit)
    fields = dict.fromkeys(["methods", "tested_across_plants", "trained_on_all_plants"], "simple")
    outcome, workdir = run_config("densityad_csp", strengths="", **fields, **FEW_DAYS)
    metrics, scores = outputs(outcome, workdir)
    assert trained_on == [3, 3, 6]
    table = outcome.out.split("Across plants (%)\n")[1].splitlines()[3:6]
    a, b = "simulated A", "simulated B"
    for line, source in zip(table, [a, b, f"{a} + {b}"], strict=True):
        names = [plant if plant == source else f"{plant}/trained on {source}" for plant in (a, b)]
        tested = [scores[scores.dataset == name] for name in names]
        areas = [f"{100 * roc_auc_score(own.label, own.score):.1f}" for own in tested]
        assert source in line and line.split()[-4:-2] == areas
    typical = scores[scores.dataset.str.startswith(a)].groupby("dataset").score.mean()
    assert typical[a] < typical[f"{a}/trained on {a} + {b}"] < typical[f"{a}/trained on {b}"]
    assert metrics.index.is_unique and not (workdir / "strengths.png").exists()


def test_the_same_test_days_are_scored_at_each_strength(run_config):
    outcome, workdir = run_config(
        "densityad_csp", methods="simple", strengths="0.3,1", simulated__plants="A", **FEW_DAYS
    )
    metrics, scores = outputs(outcome, workdir)
    found = metrics["simulated A", "previous frame"]
    dates = set(scores.day)

    def faulty_frames(strength):
        days = simulate_days(0, [True] * 18, strength=strength)
        tested = [day for day in days if str(day.times[0])[:10] in dates]
        pixels, times, _, faults, _ = map(np.concatenate, zip(*tested, strict=True))
        score = previous_frame(pixels, times.astype("M8[D]"))
        return pd.DataFrame({"time": times, "fault": faults, "score": score})[faults != ""]

    for strength in (1, 0.3):
        pairs = faulty_frames(0).merge(faulty_frames(strength), on=["time", "fault"])
        for kind, own in [("all faults", pairs), *pairs.groupby("fault")]:
            area = roc_auc_score(np.repeat([0, 1], len(own)), [*own.score_x, *own.score_y])
            assert found[f"auroc/strength {strength} of {kind}"] == pytest.approx(area, abs=1e-3)
    assert "strength of all faults" in outcome.out
    assert Image.open(workdir / "strengths.png").width > 1000


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"strengths": "2"}, "from 0 to 1"), ({"trained_on_all_plants": "flow"}, "must be one of")],
)
def test_bad_settings_are_refused_before_any_training(run_config, fields, message):
    assert run_config("densityad_csp", **fields, **FEW_DAYS)[0].refused(message)
