"""What the runner does for every protocol: outside detectors, seeds, sweeps, curves and models."""

import json
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import jaxad
from jaxad.core.config import built_in_configs, load_config
from jaxad.experiments import compare_runs, load_trained
from jaxad.experiments.journal import Journal
from jaxad.experiments.keeping import Keeper
from jaxad.experiments.protocol import Result, Trial
from jaxad.experiments.sweeps import parse_sweep

PLUGIN = """
import jaxad

def z_score(*, power: float = 2.0):
    def fit(key, rows):
        return {"mean": rows.mean(0), "spread": rows.std(0) + 1e-6}

    def explain(state, x):
        return abs((x - state["mean"]) / state["spread"]) ** power

    return jaxad.Detector(fit, lambda state, x: explain(state, x).sum(-1), explain)

jaxad.register("z_score", z_score)
"""
XLTT = {"risks": "fpr", "rules": "z_score,quantile", "simulated__days": 20}


@pytest.fixture(autouse=True)
def own_registry():
    with mock.patch.dict(jaxad.detectors.METHODS):
        yield


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    return f"--plugin={tmp_path / 'mine.py'}"


@pytest.fixture
def features(tmp_path, rng):
    """A table with a row for each of 120 clips, and the fields that make `usdr_mimii` read it."""
    labels = 1 * (np.arange(120) >= 100)
    rows = (rng.normal(size=(120, 4)) + 2 * labels[:, None]).astype(np.float32)
    pd.DataFrame(rows, columns=list("abcd")).assign(label=labels).to_csv(
        tmp_path / "fan.csv", index=False
    )
    fields = {"data__path": tmp_path / "fan.csv", "table__columns": "?", "table__normal_label": 0}
    return rows, fields | {"usdr__window": 40, "pca__components": 1}


def read(workdir, name, *order):
    table = pd.read_csv(workdir / f"{name}.csv")
    return table.sort_values(list(order), ignore_index=True) if order else table


@pytest.mark.slow
def test_a_plugin_joins_with_its_options_and_its_models_are_kept(
    run_config, plugin, features, tmp_path
):
    rows, fields = features
    fields |= {"models": "z_score", "options__z_score__power": 3, "cases": "I", "baselines": ""}
    outcome, workdir = run_config("usdr_mimii", "run", plugin, **fields)
    assert outcome.status == 0 and "z_score" in outcome.out
    scores = read(workdir, "scores").query("method == 'z_score_blind_all'").sort_values("id")
    expected = (np.abs((rows - rows.mean(0)) / rows.std(0)) ** 3).sum(1)
    np.testing.assert_allclose(scores.score, expected, rtol=1e-3)

    models = workdir / "models" / "fan" / "case_I"
    alone = load_trained(models / "z_score_blind_all" / "seed-0.msgpack")
    np.testing.assert_allclose(alone.score_all(rows), expected, rtol=1e-3)
    members = load_trained(models / "z_score_blind_ensemble" / "seed-0.msgpack")
    assert members.score_all(rows).shape == (120 // 40 * 5, 120)

    (tmp_path / "mine.py").write_text(PLUGIN.replace(".sum(-1)", ".mean(-1)"))
    assert "starts again" in run_config("usdr_mimii", "run", plugin, **fields)[0].err
    scores = read(workdir, "scores").query("method == 'z_score_blind_all'").sort_values("id")
    np.testing.assert_allclose(scores.score, expected / 4, rtol=1e-3)
    del jaxad.detectors.METHODS["z_score"]
    with pytest.raises(jaxad.InputError, match="Register it first"):
        load_trained(models / "z_score_blind_all" / "seed-0.msgpack")


@pytest.mark.slow
def test_the_nnx_plugins_curves_reach_the_report_and_tensorboard(run_config, root, features):
    rows, fields = features
    options = {"features": 4, "width": 8, "latent": 2, "epochs": 6, "batch_size": 8}
    fields |= {f"options__nnx_ae__{name}": value for name, value in options.items()}
    plugin = f"--plugin={root / 'experiments/plugins/nnx_autoencoder.py'}"
    outcome, workdir = run_config("usdr_mimii", "run", plugin, models="nnx_ae", cases="I", **fields)
    assert outcome.status == 0, outcome.err
    assert "Training curves" in (workdir / "report.html").read_text("utf-8")
    curves = read(workdir, "curves").query("method == 'nnx_ae_blind_ensemble'")
    losses = curves.pivot(index="member", columns="epoch", values="training")
    assert losses.shape == (15, 6) and losses[6].mean() < losses[1].mean()
    place = "fan/case_I/nnx_ae_blind_ensemble/seed-0"
    events = EventAccumulator(str(workdir / "tensorboard" / place)).Reload()
    for tag, expected in {
        "loss/training": losses.mean(),
        "members_training/3": losses.loc[3],
    }.items():
        found = {event.step: event.value for event in events.Scalars(tag)}
        assert found == pytest.approx(expected.to_dict(), rel=1e-5)

    trained = load_trained(workdir / "models/fan/case_I/nnx_ae_blind_all/seed-0.msgpack")
    scores = read(workdir, "scores").query("method == 'nnx_ae_blind_all'").sort_values("id")
    np.testing.assert_allclose(
        jax.jit(trained.detector.score)(trained.state, rows), scores.score, 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "small", "rows"),
    [
        ("sound", {"simulated__machines": "fan", "simulated__clips": 40}, {"z_score"}),
        ("vibration", {"simulated__runs": 1, "simulated__snapshots": 150}, {"z_score"}),
        (
            "live",
            {"parts": 2, "simulated__rows": 600, "year__seeds": 1, "year__weeks": 2},
            {"z_score, update after each part", "z_score, update"},
        ),
    ],
)
def test_a_plugin_joins_the_protocols_that_fit_whole_models(
    jaxad_command, plugin, tmp_path, name, small, rows
):
    config = json.loads(load_config(name).to_json())
    if "candidates" in config:
        config["candidates"] = {}
    (tmp_path / "plain.json").write_text(json.dumps(config))
    fields = small | {"methods": "z_score", "seeds": 2}
    flags = [f"--config.{field.replace('__', '.')}={value}" for field, value in fields.items()]
    flags += [plugin, "--keep-models=first", "--workdir", tmp_path / "run"]
    outcome = jaxad_command("run", tmp_path / "plain.json", *flags)
    assert outcome.status == 0 and "±" in outcome.out, outcome.err
    assert rows <= set(read(tmp_path / "run", "metrics").method)
    kept = [path.parent for path in (tmp_path / "run" / "models").rglob("model.json")]
    assert kept and all("seed-0" in path.parts for path in kept)
    assert {load_trained(path).method for path in kept} == {"z_score"}


@pytest.mark.slow
def test_a_plugin_joins_the_refinement_and_every_table_has_its_spread(run_config, plugin, features):
    fields = features[1] | {"seeds": 2, "scattered": 5, "ablation": "cutoff=3.5"}
    fields |= {"methods": "z_score", "retrain__methods": "z_score", "retrain__rates": 0.1}
    outcome, workdir = run_config("usdr_refine", "run", plugin, **fields)
    assert outcome.status == 0 and "z_score: USDR" in outcome.out, outcome.err
    tables = outcome.out.split("\n\n")
    assert len(tables) == 3 + 5 and all("±" in table for table in tables)
    assert len(list(workdir.glob("models/*/lasting 10*/z_score/seed-1/*"))) == 3


@pytest.mark.slow
def test_more_seeds_give_what_a_fresh_run_does_and_the_table_has_their_spread(run_config):
    _, workdir = run_config("xltt", seeds=3, **XLTT)
    before = {path: path.stat().st_mtime_ns for path in workdir.rglob("trial-*")}
    outcome, _ = run_config("xltt", seeds=12, **XLTT)
    assert before and {path: path.stat().st_mtime_ns for path in before} == before
    _, fresh = run_config("xltt", "fresh", seeds=12, **XLTT)
    assert (workdir / "metrics.csv").read_bytes() == (fresh / "metrics.csv").read_bytes()
    found = read(workdir, "metrics").query("dataset == 'correlated/fpr' and method == 'quantile'")
    f1 = 100 * found.query("metric == 'f1'").value.to_numpy()
    assert len(f1) == 12 and f"{f1.mean():.1f} ± {f1.std(ddof=1):.1f}" in outcome.out


def test_a_trial_is_given_only_the_seeds_that_are_not_finished(tmp_path):
    calls = []

    def run(seeds):
        calls.append(list(seeds))
        return [Result("set", "method", seed, {"square": seed**2}, {}) for seed in seeds]

    for count in (2, 5, 3):
        trial = Trial("only", range(count), run)
        outcomes = Journal(tmp_path).outcomes(0, trial, Keeper(tmp_path))
        assert [o.result.metrics["square"] for o in outcomes] == [s**2 for s in range(count)]
    assert calls == [[0, 1], [2, 3, 4]]


@pytest.mark.slow
def test_a_sweep_runs_every_combination_and_compares_them(run_config, jaxad_command, tmp_path):
    sweeps = ["--sweep=simulated.separation=1,3", "--sweep=rules=(z_score),(z_score,quantile)"]
    outcome, workdir = run_config("xltt", "sweep", *sweeps, seeds=2, **XLTT)
    assert outcome.status == 0 and (workdir / "sweep.html").exists(), outcome.err
    table = compare_runs([workdir])
    settings = table[["config.simulated.separation", "config.rules"]].drop_duplicates()
    assert len(settings) == 4 and set(settings["config.rules"]) == {
        ("z_score",),
        ("z_score", "quantile"),
    }
    for run, figures in table.groupby("run"):
        values = read(workdir / run, "metrics").groupby(["dataset", "method", "metric"]).value
        found = figures.set_index(["dataset", "method", "metric"])
        assert found["mean"].to_dict() == pytest.approx(values.mean().to_dict())
        assert found["std"].to_dict() == pytest.approx(values.std().to_dict())
    f1 = table.query("metric == 'f1'").groupby("config.simulated.separation")["mean"].mean()
    assert f1[3] > f1[1]

    first, *_, last = sorted(workdir.glob("*=*"))
    outcome = jaxad_command("runs", first, last, "--metric=f1", "--report", tmp_path / "runs.html")
    row = table.query("run == @last.name and metric == 'f1'").iloc[0]
    assert f"{row['mean']:.3f} ± {row['std']:.3f}" in outcome.out and "separation" in outcome.out
    assert "Runs compared" in (tmp_path / "runs.html").read_text("utf-8")
    assert jaxad_command("runs", first, "--metric=auroc").refused("one of risk, f1")
    assert jaxad_command("runs", tmp_path / "nowhere").refused("no finished run")


@pytest.mark.slow
def test_a_run_is_repeated_from_its_own_config(run_config, jaxad_command, tmp_path, monkeypatch):
    _, workdir = run_config("xltt", seeds=2, seed=7, **XLTT)
    monkeypatch.chdir(tmp_path)
    outcome = jaxad_command("run", workdir / "config.json")
    (repeat,) = tmp_path.glob("runs/xltt-repeat-*")
    assert outcome.status == 0 and "Reusing" not in outcome.err
    for name in ("config.json", "metrics.csv", "scores.csv"):
        assert (repeat / name).read_bytes() == (workdir / name).read_bytes()


@pytest.mark.parametrize("name", built_in_configs())
def test_every_config_survives_json(name, tmp_path):
    config = load_config(name)
    (tmp_path / "config.json").write_text(config.to_json())
    assert repr(load_config(tmp_path / "config.json").to_dict()) == repr(config.to_dict())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--config.models+=mine"], "give --plugin"),
        (["--config.models+=multiscale"], "multiscale does not take"),
        (["--config.models+=knn", "--config.options.knn.colour=1"], "an option of knn"),
        (["--config.models+=vae", "--config.options.vae.epochs=few"], "expected int"),
        (["--config.seeds+=1"], "adds to a list"),
        (["--config.seeds=0"], "seeds must be above 0"),
        (["--sweep=usdr.window"], "expected FIELD=VALUE"),
        (["--sweep=usdr.window=50,wide"], "expected int"),
    ],
)
def test_bad_requests_are_refused_before_any_output(run_config, flags, cause):
    outcome, workdir = run_config("usdr_mimii", "run", *flags)
    assert outcome.refused(cause) and not workdir.exists()


def test_a_damaged_config_or_model_is_named(jaxad_command, tmp_path):
    for name in ("config.json", "seed-0.msgpack"):
        (tmp_path / name).write_text("{")
    assert jaxad_command("run", tmp_path / "config.json").refused("not a config in JSON")
    with pytest.raises(jaxad.InputError, match="damaged"):
        load_trained(tmp_path / "seed-0.msgpack")


def test_a_sweeps_values_may_be_lists():
    assert parse_sweep("config.a.b=1, [2,3],(4,5)") == ("a.b", ["1", "[2,3]", "(4,5)"])
