"""What each single method for logs owes the log kind, and its formula against a plain one."""

import functools
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from jaxad import Batch, InputError, detectors
from jaxad.core import parallel
from jaxad.core.subsets import Subsets

BRIEF = {"epochs": 4, "lstm_width": 8, "window": 4}
NAMES = ["dpca", "linear", "windows"]
NAMES += [pytest.param(name, marks=pytest.mark.slow) for name in ("log_forecast", "log_density")]
ROWS = 600


@functools.cache
def made(name):
    return getattr(detectors, name)(**BRIEF if name.startswith("log_") else {})


def batch_of(values, context=None, every=None):
    count = len(values)
    is_first = np.arange(count) % (every or count) == 0
    context = np.zeros((count, 0)) if context is None else context
    steps = np.ones(count, "f4")
    return Batch(values.astype("f4"), steps.cumsum(), is_first, steps, context.astype("f4"))


def machine(seed, every=None):
    """A slow level, its echo, a sensor that follows a command, a constant and a switch."""
    rng, level = np.random.default_rng(seed), np.zeros(ROWS)
    for row in range(1, ROWS):
        level[row] = 0.9 * level[row - 1] + rng.normal()
    command, noise = rng.normal(size=(ROWS, 1)), 0.2 * rng.normal(size=(2, ROWS))
    columns = [1e4 + 50 * level, 1e-3 * (np.roll(level, 1) + noise[0]), command[:, 0] + noise[1]]
    return batch_of(np.column_stack([*columns, np.full(ROWS, 7), level > 0]), command, every)


def fit(detector, batch, masks=None):
    subsets = Subsets.from_masks([np.ones(len(batch.values))] if masks is None else masks)
    keys = jax.random.split(jax.random.key(0), subsets.members)
    return parallel.take(detector.stream.fit_many(keys, batch, subsets), 0)


def read(detector, state, batch):
    reading = detector.stream.advance(state, detector.stream.start(state), batch)[1]
    return jax.tree.map(np.asarray, reading)


def part(batch, rows):
    return jax.tree.map(lambda leaf: leaf[rows], batch)


@pytest.fixture(scope="module", params=NAMES)
def case(request):
    return made(request.param), fit(made(request.param), machine(0))


def test_parts_add_up_and_any_chunking_scores_the_same(case):
    (detector, state), batch = case, part(machine(1, every=25), slice(60))
    whole = read(detector, state, batch)
    assert (whole.parts > 0).all() and whole.parts.shape == (60, 5)
    np.testing.assert_allclose(whole.parts.sum(1), whole.score, rtol=1e-5)
    for size in (1, 20):
        chunks = jax.tree.map(lambda leaf, n=size: leaf.reshape(-1, n, *leaf.shape[1:]), batch)
        advance = functools.partial(detector.stream.advance, state)
        _, found = jax.lax.scan(advance, detector.stream.start(state), chunks)
        np.testing.assert_allclose(found.score.ravel(), whole.score, rtol=2e-3)


def test_gradients_are_finite_and_cross_neither_a_restart_nor_the_present(case):
    (detector, state), batch = case, part(machine(1, every=25), slice(60))

    def score(values):
        memory = detector.stream.start(state)
        return detector.stream.advance(state, memory, batch._replace(values=values))[1].score[26]

    gradient = np.asarray(jax.jit(jax.grad(score))(batch.values))
    assert np.isfinite(gradient).all()
    assert np.flatnonzero(gradient.any(1)).tolist() == [25, 26]


def test_the_first_rows_of_a_sequence_score_no_higher_than_others(case):
    scores = read(*case, machine(1, every=20)).score.reshape(-1, 20)
    assert scores[:, :4].mean(0).max() < 1.5 * scores[:, 10:].mean()


def test_a_sensor_that_leaves_its_command_is_found_and_blamed(case):
    batch, is_faulty = machine(1), np.arange(ROWS) >= 500
    batch.values[is_faulty, 2] += 3
    reading = read(*case, batch)
    assert roc_auc_score(is_faulty, reading.score) > 0.95
    assert reading.parts[is_faulty].mean(0).argmax() == 2
    if reading.expected is not None:
        errors = (reading.expected - batch.values)[~is_faulty]
        assert (errors.std(0)[:2] < 0.8 * batch.values.std(0)[:2]).all()


def test_extreme_readings_and_commands_score_high_but_finite(case):
    batch = machine(1)
    batch.values[100], batch.context[300] = 1e30, 1e4
    scores = read(*case, batch).score
    assert np.isfinite(scores).all() and scores[100] > 10 * scores[:100].max()


@pytest.mark.parametrize("name", NAMES)
def test_a_member_learns_nothing_from_rows_outside_its_subset(name):
    batch, row = machine(0), np.arange(ROWS)
    masks = np.array([(row < 200) | ((row >= 230) & (row < 400)), row >= 0])
    spoilt = batch._replace(values=np.where(masks[0, :, None], batch.values, np.float32(-5)))
    first, second = (fit(made(name), each, masks) for each in (batch, spoilt))
    jax.tree.map(np.testing.assert_array_equal, first, second)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("sensors", "every"), [(1, None), (100, None), (1, 1)])
def test_twenty_rows_are_enough(name, sensors, every, rng):
    state = fit(made(name), batch_of(rng.normal(size=(20, sensors)), every=every))
    values = rng.normal(size=(20, sensors)) + 30 * (np.arange(20) == 19)[:, None]
    scores = read(made(name), state, batch_of(values)).score
    assert np.isfinite(scores).all() and scores.min() > 0 and scores.argmax() == 19


def standardised(training, new):
    mean, deviation = training.mean(0), training.std(0)
    return (training - mean) / deviation, (new - mean) / deviation


def stacked(rows, length):
    return np.array([rows[end - length : end].ravel() for end in range(length, len(rows) + 1)])


@pytest.fixture
def logs():
    return [machine(seed).values[:120, :3].astype(float) for seed in (0, 1)]


def test_linear_is_ridge_regression_with_leave_one_out_residuals(logs):
    detector = detectors.linear(lags=2, ridge=0.05, variance_floor=0.01)
    reading = read(detector, fit(detector, batch_of(logs[0])), batch_of(logs[1]))
    old, new = (np.insert(stacked(rows, 3), 0, 1, axis=1) for rows in standardised(*logs))
    ridge = Ridge(0.05 * len(old), fit_intercept=False)
    left_out = []
    for row, held in enumerate(old):
        rest = np.delete(old, row, 0)
        left_out.append(held[7:] - ridge.fit(rest[:, :7], rest[:, 7:]).predict(held[None, :7])[0])
    left_out = np.array(left_out)
    inverse = np.linalg.inv((left_out.T @ left_out + np.eye(3)) / (len(old) + 1) + 0.01 * np.eye(3))
    forecast = ridge.fit(old[:, :7], old[:, 7:]).predict(new[:, :7])
    usual, found = (((e @ inverse) * e).sum(1) for e in (left_out, new[:, 7:] - forecast))
    np.testing.assert_allclose(reading.score[2:], found / usual.mean(), rtol=2e-3)
    np.testing.assert_allclose(standardised(logs[0], reading.expected[2:])[1], forecast, atol=1e-3)


def test_dpca_has_the_statistics_of_pca_on_stacked_rows():
    logs = [machine(seed).values[:, :3].astype(float) for seed in (0, 1)]
    detector = detectors.dpca(lags=2, variance_kept=0.9, variance_floor=1e-6)
    reading = read(detector, fit(detector, batch_of(logs[0])), batch_of(logs[1]))
    old, new = (stacked(rows, 3) for rows in standardised(*logs))
    pca = PCA(0.9).fit(old)
    t2 = (pca.transform(new) ** 2 / pca.explained_variance_).sum(1)
    q = ((new - pca.inverse_transform(pca.transform(new))) ** 2).sum(1)
    limit = stats.chi2.ppf(0.99, pca.n_components_)
    np.testing.assert_allclose(reading.signals["t2"][2:], t2 / limit, rtol=0.02)
    rest = np.linalg.eigvalsh(np.cov(old.T))[: -pca.n_components_]
    weight = (rest**2).sum() / rest.sum()
    limit = weight * stats.chi2.ppf(0.99, rest.sum() / weight)
    np.testing.assert_allclose(reading.signals["q"][2:], q / limit, rtol=0.03)
    np.testing.assert_allclose(sum(reading.signals.values()), reading.score, rtol=1e-4)


def test_windows_finds_the_nearest_as_a_plain_search_does(logs):
    detector = detectors.windows(window=4, count=2)
    scores = read(detector, fit(detector, batch_of(logs[0])), batch_of(logs[1])).score
    old, new = standardised(*logs)
    for row, score in enumerate(scores):
        latest = new[max(0, row - 3) : row + 1].ravel()
        distances = ((stacked(old, 4)[:, -len(latest) :] - latest) ** 2).mean(1)
        assert score == pytest.approx(np.sort(distances)[:2].mean(), rel=2e-3)


def test_windows_keeps_a_bounded_number_from_all_over_the_history():
    state = fit(detectors.windows(window=2, most_windows=10), batch_of(np.arange(1001.0)[:, None]))
    ends = state.reference[:, -1, 0] * state.scaler.scale + state.scaler.mean
    np.testing.assert_allclose(ends, np.arange(1, 1001, 100), atol=0.01)


def folding_map(seed):
    """A sensor that its past foretells well, though not linearly."""
    rng, values = np.random.default_rng(seed), np.zeros((2000, 1))
    for row in range(1, len(values)):
        values[row] = 2 * np.cos(1.5 * values[row - 1]) + 0.2 * rng.normal()
    return values


@pytest.mark.slow
def test_the_networks_learn_what_a_linear_forecast_cannot():
    old, new = batch_of(folding_map(0)), batch_of(folding_map(1))
    errors = {}
    for name in ("linear", "log_forecast", "log_density"):
        detector = getattr(detectors, name)()
        # Now and then the likelihood settles for a wide spread where the map is steep.
        keys = jax.random.split(jax.random.key(0), 3)
        states = detector.stream.fit_many(keys, old, Subsets.from_masks(np.ones((3, 2000))))
        by_seed = []
        for member in range(3):
            state = parallel.take(states, member)
            by_seed.append((read(detector, state, new).expected - new.values).std())
        errors[name] = np.median(by_seed)
    assert max(errors["log_forecast"], errors["log_density"]) < 0.35 < 0.7 < errors["linear"]

    grid = np.linspace(-8, 8, 801)
    after_one_past = np.column_stack([np.tile(new.values[:9, 0], (len(grid), 1)), grid])
    nll = read(detector, state, batch_of(after_one_past.reshape(-1, 1), every=10)).signals["nll"]
    assert np.trapezoid(np.exp(-nll[9::10]), grid) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("dpca", "variance_kept", 90),
        ("linear", "lags", 0),
        ("windows", "count", 2000),
        ("log_forecast", "smoothing", 0),
        ("log_density", "window", 0),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(InputError, match=option):
        getattr(detectors, name)(**{option: value})


@pytest.mark.slow
def test_making_the_density_leaves_distrax_unloaded():
    code = "import sys, jaxad; jaxad.detectors.log_density(); sys.exit('distrax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
