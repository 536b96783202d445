"""What every model owes its users: one suite, for every registered detector on every kind.

Some cases turn `jax_enable_x64` on. With JAX_ENABLE_X64=1, all of them have it.
"""

import contextlib
import dataclasses
import warnings
from typing import NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

import jaxad
from jaxad.data import Request, Vibration
from jaxad.detectors import METHODS
from jaxad.features import Clips, Video
from jaxad.kinds import KINDS
from tests.backbone import write_backbone
from tests.manual import own_detector
from tests.precision import x64

with mock.patch.dict(METHODS):
    exec(own_detector(), {})
    EVERY_METHOD = dict(METHODS)

# Each method takes those of these that it has.
TINY = {"epochs": 1, "pretraining_epochs": 1, "forecasting_epochs": 1, "steps_per_epoch": 5}
TINY |= {"width": 4, "hidden": (3,), "latent": 2, "lstm_width": 4, "time_size": 2, "context": 2}
TINY |= {"levels": 2, "targets": [0]}
QUICK = {"table": ("pca", "jumps"), "sound": ("clip", "pca", "jumps"), "frames": ("jumps",)}
QUICK |= {"log": ("linear",), "vibration": ("condition",)}
COUNT, NEW = 80, 6


class Case(NamedTuple):
    model: jaxad.Model
    x: np.ndarray
    times: np.ndarray
    data: object


def data_of(kind, rng):
    """Training data, arguments of `fit`, new raw samples, and those as a data set."""
    seconds = np.cumsum(rng.integers(60, 300, COUNT + NEW))
    if kind in ("table", "log"):
        values = rng.normal([0, 50, 900], [1, 5, 9], (COUNT + NEW, 3)).astype("f4")
        whole = pd.DataFrame(values, columns=["heat", "flow", "speed"])
        if kind == "log":
            seconds += 1_700_000_000
            whole = whole.assign(time=pd.to_datetime(seconds, unit="s"))
    elif kind == "frames":
        values = rng.normal(300, 5, (COUNT + NEW, 4, 6)).astype("f4")
        whole = Video.of(values, seconds, np.arange(COUNT + NEW) // 10)
    else:
        values = rng.normal(-40, 3, (COUNT + NEW, 9, 4)).astype("f4")
        whole = Clips.of(list(values), 5 if kind == "sound" else 1)
    given = {"preprocessing": Vibration(25600, bands=4)} if kind == "vibration" else {}
    given |= {"request": Request(context=["speed"])} if kind == "log" else {}
    return whole[:COUNT], given, values[COUNT:], seconds[COUNT:], whole[COUNT:]


PAIRS = [
    (kind, name)
    for kind in KINDS
    for name, method in EVERY_METHOD.items()
    if method.on(kind).takes(kind)
]
# A method of rows runs on four kinds, so one of them serves for x64 at no extra cost.
ONLY_X64 = [("vibration", name) for kind, name in PAIRS if kind == "sound"]
ALSO_X64 = [(name, kind.traits.default_method) for name, kind in KINDS.items()]
ALSO_X64 += [("frames", "stills")]
# The other methods of frames and of logs are slow to compile: they are fitted, and then traced.
TRACED_X64 = [
    (kind, name)
    for kind, name in PAIRS
    if EVERY_METHOD[name].on(kind).kinds in [("frames",), ("log",)]
    if (kind, name) not in ALSO_X64
]


def param_of(kind, name, is_x64):
    is_quick = name in QUICK[kind] and (not is_x64 or kind == "vibration")
    marks = [] if is_quick else [pytest.mark.slow]
    return pytest.param((kind, name, is_x64), id=f"{kind}-{name}{'-x64' * is_x64}", marks=marks)


CASES = [param_of(*pair, pair in ONLY_X64) for pair in PAIRS]
CASES += [param_of(*pair, True) for pair in ALSO_X64]


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    with fitted(*request.param, tmp_path_factory) as case:
        yield case


@contextlib.contextmanager
def fitted(kind, name, is_x64, tmp_path_factory):
    training, given, *new = data_of(kind, np.random.default_rng(0))
    method = EVERY_METHOD[name].on(kind)
    given |= {option: value for option, value in TINY.items() if option in method.defaults()}
    if method.is_only_for("frames"):
        given |= {"couplings": 1} if "couplings" in method.defaults() else {}
    if method.is_pretrained:
        given |= {"weights": write_backbone(tmp_path_factory.mktemp("backbone")), "side": 8}
    labels = np.arange(COUNT) % 8 == 0 if name == "cgae" else None
    with mock.patch.dict(METHODS, EVERY_METHOD), x64(is_x64 or jax.config.jax_enable_x64):
        with warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
            model = jaxad.fit(training, labels, method=name, **given)
        assert model.preprocessing.name == kind
        yield Case(model, *new)
    jax.clear_caches()


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-3 * np.abs(expected).max())


def assert_float32_throughout(case):
    model = case.model
    wide = case.x.astype(np.float64)
    reading = jax.eval_shape(model.read, wide, case.times)
    memory, stepped = jax.eval_shape(model.step, model.start(), wide[0], case.times[0])
    assert reading.score.dtype == np.float32
    assert all(leaf.dtype != np.float64 for leaf in jax.tree.leaves((reading, stepped, memory)))
    assert jax.tree.map(jnp.result_type, memory) == jax.tree.map(jnp.result_type, model.start())
    assert all(jnp.result_type(leaf) != np.float64 for leaf in jax.tree.leaves(model.state))


def test_states_and_scores_are_float32_even_from_float64(case):
    assert_float32_throughout(case)


@pytest.mark.parametrize("which", [param_of(*pair, True) for pair in TRACED_X64])
def test_the_other_methods_fit_in_float32_under_x64(which, tmp_path_factory):
    with fitted(*which, tmp_path_factory) as case:
        assert_float32_throughout(case)


def test_the_model_is_an_argument_of_jit_and_stays_on_the_device(case):
    traces = []

    @jax.jit
    def judge(model, x, times):
        traces.append(1)
        return model.score(x, times), model.decide(x, times)

    scores = np.asarray(case.model.score(case.x, case.times))
    assert scores.shape == (NEW,) and np.isfinite(scores).all() and np.ptp(scores) > 0
    for cut in np.sort(scores)[[0, 2]] / 2 + np.sort(scores)[[1, 3]] / 2:
        model = dataclasses.replace(case.model, thresholds=jaxad.thresholds.Thresholds(cut, cut))
        arguments = jax.device_put((model, case.x, case.times))
        with jax.transfer_guard("disallow"):
            found, decisions = judge(*arguments)
        assert_close(found, scores)
        np.testing.assert_array_equal(decisions, found > cut)
    assert len(traces) == 1


def test_stacked_models_go_through_vmap(case):
    state = jax.tree.map(lambda a: 1.01 * a if a.dtype.kind == "f" else a, case.model.state)
    models = [case.model, dataclasses.replace(case.model, state=state)]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    found = jax.jit(jax.vmap(lambda model: model.score(case.x, case.times)))(stacked)
    assert_close(found, np.stack([model.score(case.x, case.times) for model in models]))
    assert (found[0] != found[1]).any()


def test_gradients_are_finite_and_never_look_ahead(case):
    gradient = np.asarray(jax.jit(jax.grad(lambda x: case.model.score(x, case.times)[3]))(case.x))
    assert np.isfinite(gradient).all() and gradient[3].any() and not gradient[4:].any()
    assert case.model.has_memory or not gradient[:3].any()


def test_later_samples_change_no_earlier_score(case):
    changed = case.x.copy()
    changed[3:] = 2 * changed[3:][::-1]
    before, after = (case.model.score(x, case.times) for x in (case.x, changed))
    np.testing.assert_allclose(after[:3], before[:3], rtol=1e-5)
    assert (after[3:] != before[3:]).all()


def test_steps_and_whole_data_sets_score_as_a_batch_does(case):
    model, memory, readings = case.model, case.model.start(), []
    for sample, time in zip(case.x, case.times, strict=True):
        memory, reading = model.step(memory, sample, time)
        readings.append(reading)
    assert jax.tree.map(jnp.shape, memory) == jax.tree.map(jnp.shape, model.start())
    scores = model.score(case.x, case.times)
    assert_close([reading.score for reading in readings], scores)
    assert_close([reading.parts for reading in readings], model.explain(case.x, case.times))
    assert_close(model.predict(case.data).score, scores)


def test_sharded_arrays_and_shard_map_are_scored(case):
    """JAX refuses what is wrong as it traces. `test_meshes.py` compares values on real devices."""
    mesh = AbstractMesh((2,), ("machines",), (AxisType.Explicit,))
    cut = PartitionSpec("machines")
    sharding = NamedSharding(mesh, cut)
    x = jax.ShapeDtypeStruct((2, *case.x.shape), np.float32, sharding=sharding)
    times = jax.ShapeDtypeStruct((2, NEW), np.int32, sharding=sharding)
    functions = [case.model.read]
    if case.model.preprocessing.name == "table":  # then its detector takes these rows too
        functions.append(lambda x, _: case.model.detector.explain(case.model.state, x))
    for function in functions:
        for sharded in (function, jax.shard_map(function, mesh=mesh, in_specs=cut, out_specs=cut)):
            for result in jax.make_jaxpr(sharded)(x, times).out_avals:
                assert result.shape[:2] == (2, NEW) and result.sharding.spec[0] == "machines"


def test_a_saved_model_scores_the_same_and_makes_no_transfer(case, tmp_path):
    jaxad.save(case.model, tmp_path / "model")
    loaded = jaxad.load(tmp_path / "model")
    assert jax.tree.structure(loaded) == jax.tree.structure(case.model)
    assert loaded.thresholds == case.model.thresholds
    np.testing.assert_array_equal(*(m.score(case.x, case.times) for m in (loaded, case.model)))

    seconds = case.times.astype(np.int32)
    x, times, sample, time = jax.device_put((case.x, seconds, case.x[0], seconds[0]))
    with jax.transfer_guard("disallow_explicit"):
        scores = loaded.score(x, times)
        decisions = loaded.decide(x, times)
        loaded.explain(x, times)
        loaded.step(loaded.start(), sample, time)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(loaded))
    assert_close(scores, case.model.score(case.x, case.times))
    np.testing.assert_array_equal(decisions, case.model.decide(case.x, case.times))


def test_an_exported_scorer_scores_the_same(case, tmp_path):
    is_log = case.model.preprocessing.name == "log"
    jaxad.export(case.model, tmp_path / "scorer", times=is_log)
    scorer = jax.export.deserialize(bytearray((tmp_path / "scorer").read_bytes()))
    takes_seconds = case.model.has_memory and case.model.scorer.adapter.exports_times
    seconds = [np.float32(case.times - case.times[0])] if takes_seconds else []
    seconds = [np.int32(case.times)] if is_log else seconds
    assert_close(scorer.call(case.x, *seconds), case.model.score(case.x, case.times))
