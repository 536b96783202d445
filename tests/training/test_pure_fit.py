"""A `fit` under `jit`, `vmap` and `grad` gives what the host's gives."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from jaxad import InputError, detectors
from jaxad.core.subsets import Subsets
from jaxad.training import Feed, LabelledFeed, Schedule, recording, train, train_with_history

RNG = np.random.default_rng(0)
ROWS = (
    RNG.normal(size=(150, 2)) @ RNG.normal(size=(2, 5)) + RNG.normal(size=(150, 5)) / 3 + 9
).astype("f4")
LABELS = np.arange(150) % 15 == 0
ROWS[LABELS, 2] += 4
NEW = ROWS[:20] + RNG.normal(size=(20, 5)).astype("f4")
KEYS = jax.random.split(jax.random.key(0), 2)


class WithDropout(nnx.Module):
    def __init__(self, rngs):
        self.dropout = nnx.Dropout(0.3, rngs=rngs)
        self.out = nnx.Linear(5, 5, rngs=rngs)

    def __call__(self, x):
        return self.out(self.dropout(x))


SHORT = {"epochs": 4, "batch_size": 16, "steps_per_epoch": 5, "learning_rate": 1e-2}
SMALL = {"layers": 2, "width": 8, **SHORT}
STOPPING = {"validation_share": 0.3, "patience": 1}
CGAE = {"unlabelled": "none", "widths": [8], "latent": 2, "halve_after": 1, **SHORT}
DETECTORS = {
    "pca": detectors.pca,
    "pca of 2": lambda: detectors.pca(components=2),
    "mahalanobis": detectors.mahalanobis,
    "ae": lambda: detectors.autoencoder(hidden=[8, 2, 8], **SHORT),
    "qae": lambda: detectors.qae(**SMALL | STOPPING),
    # A bias before batch norm has only rounding for a gradient, and Adam would make steps of that.
    "qae with batch norm": lambda: detectors.qae(
        **SMALL, batch_norm=True, optimizer=optax.sgd(0.1)
    ),
    "own network": lambda: detectors.autoencoder(network=WithDropout, **SHORT),
    "vae": lambda: detectors.vae(**SMALL),
    "aae": lambda: detectors.aae(**SMALL),
    "dagmm": lambda: detectors.dagmm(**SHORT),
    "deep_svdd": lambda: detectors.dense_svdd(**SHORT),
    "regression": lambda: detectors.regression(targets=[0], **SHORT),
    "xae": lambda: detectors.xae(**SMALL),
    "cgae": lambda: detectors.cgae(**CGAE),
    "cgae in passes": lambda: detectors.cgae(**CGAE | {"steps_per_epoch": None}),
}


def member_of(tree, *index):
    return jax.tree.map(lambda leaf: leaf[index], tree)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the constraints hold")
@pytest.mark.parametrize("name", DETECTORS)
def test_a_jitted_vmap_over_seeds_and_data_sets_equals_fits_on_the_host(name):
    detector = DETECTORS[name]()
    data_sets = [np.stack([ROWS, ROWS[::-1] * 1.1])]
    if "cgae" in name:
        data_sets.append(np.stack([LABELS, (LABELS & (np.arange(150) < 70))[::-1]]))

    def fit(key, *data):
        with recording() as histories:
            return detector.fit(key, *data), histories

    traced = jax.jit(jax.vmap(fit)).trace(KEYS, *data_sets)
    assert "callback" not in str(traced.jaxpr)
    states, histories = traced.lower().compile()(KEYS, *data_sets)
    score = jax.jit(detector.score)
    for member, key in enumerate(KEYS):
        state, expected = fit(key, *member_of(data_sets, member))
        np.testing.assert_allclose(
            score(member_of(states, member), NEW), score(state, NEW), rtol=5e-3
        )
        np.testing.assert_allclose(member_of(histories, member), expected, rtol=1e-3)


@pytest.mark.slow
def test_eight_seeds_by_four_rates_equal_thirty_two_fits():
    keys = jax.random.split(jax.random.key(1), 8)
    rates = np.float32([1e-3, 3e-3, 1e-2, 3e-2])

    def make(rate):
        return detectors.autoencoder(hidden=[2], **SHORT | {"learning_rate": rate})

    def fit_seeds(rate):
        return jax.vmap(make(rate).fit, (0, None))(keys, ROWS)

    with jax.checking_leaks():
        states = jax.device_get(jax.jit(jax.vmap(fit_seeds))(rates))
    for row, rate in enumerate(rates.tolist()):
        detector = make(rate)
        for column, key in enumerate(keys):
            alone = jax.tree.leaves(detector.fit(key, ROWS))
            for got, expected in zip(
                jax.tree.leaves(member_of(states, row, column)), alone, strict=True
            ):
                np.testing.assert_allclose(got, expected, rtol=1e-4, atol=1e-5)
    kernels = jax.tree.leaves(states.variables)[1]
    assert len(np.unique(kernels[:, :, 0, 0])) == 32


def numpy_score(name, rows, x):
    mean, deviation = rows.mean(0), np.where(rows.std(0) > 0, rows.std(0), 1)
    scaled, z = (rows - mean) / deviation, (x - mean) / deviation
    covariance = scaled.T @ scaled / len(rows)
    if name == "mahalanobis":
        return z @ np.linalg.solve(covariance + 3e-3 * np.eye(len(z)), z)
    axes = np.linalg.eigh(covariance)[1][:, -2:]
    return ((z - axes @ axes.T @ z) ** 2).mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pca of 2", "mahalanobis"])
def test_a_score_is_differentiated_by_the_training_data_despite_constant_columns(name, rng):
    detector = DETECTORS[name]()
    rows = np.hstack([ROWS, np.zeros((150, 2))])
    x = np.append(NEW[0], [0.0, 0.0])
    gradient = jax.grad(lambda rows: detector.score(detector.fit(KEYS[0], rows), x))(rows)
    assert np.isfinite(gradient).all()
    for _ in range(3):
        step = 1e-5 * np.hstack([rng.normal(size=ROWS.shape), np.zeros((150, 2))])
        difference = numpy_score(name, rows + step, x) - numpy_score(name, rows - step, x)
        assert (np.asarray(gradient) * step).sum() == pytest.approx(difference / 2, rel=5e-3)


def regression_loss(variables, batch, is_training):
    x, y = batch
    return (x @ variables["params"] - y) ** 2, {}


@pytest.mark.slow
def test_the_best_epoch_patience_and_halving_are_those_of_the_host():
    schedule = Schedule(30, 4, validation_share=0.3, patience=4, halve_after=2)
    data = (ROWS[:40, :3] - 9, ROWS[:40, 3] - 9)
    rates = np.float32([1e-4, 0.03, 0.1])

    def run(rate):
        first = {"params": np.zeros(3, "f4")}
        return train_with_history(KEYS[0], regression_loss, optax.sgd(rate), first, data, schedule)

    variables, history = jax.vmap(run)(rates)
    epochs_run = np.isfinite(history.training).sum(1)
    assert epochs_run[0] == 30 and (epochs_run[1:] < 30).all()
    for member, rate in enumerate(rates.tolist()):
        expected, expected_history = run(rate)
        np.testing.assert_allclose(variables["params"][member], expected["params"], rtol=1e-4)
        np.testing.assert_allclose(member_of(history, member), expected_history, rtol=1e-4)


@pytest.mark.slow
def test_a_traced_training_that_diverges_gives_nan_and_spares_the_others():
    def loss(variables, batch, _):
        return (batch @ variables["params"]) ** 2, {}

    def run(rate):
        first, schedule = {"params": jnp.ones((1, 5))}, Schedule(9, 16, validation_share=0.2)
        everything = Subsets.everything(150)
        return train(KEYS[:1], loss, optax.sgd(rate), first, ROWS, everything, schedule)["params"]

    with recording() as histories:
        calm, wild = jax.vmap(run)(np.float32([1e-4, 1e3]))
    assert np.isfinite(calm).all() and np.isnan(wild).all()
    assert not histories  # or tracers would have leaked


@pytest.mark.slow
@pytest.mark.parametrize("anomalies", [1, 80])
def test_a_feed_with_traced_labels_draws_the_hosts_rows(anomalies):
    schedule = Schedule(1, 16, validation_share=0.29)

    def draw(key, labels):
        feed = LabelledFeed(key, np.arange(200), schedule, labels)
        plain = Feed(key, np.arange(200), schedule)
        return (
            feed.batches(3),
            feed.steps,
            feed.validation,
            feed.is_validation_row,
            plain.batches(3),
        )

    labels = np.random.default_rng(0).permutation(200) < anomalies
    batches, steps, validation, is_row, plain = jax.jit(draw)(KEYS[0], labels)
    expected = draw(KEYS[0], labels)
    np.testing.assert_array_equal(batches[:steps], expected[0])
    np.testing.assert_array_equal(validation[is_row], expected[2])
    np.testing.assert_array_equal(plain, expected[4])


@pytest.mark.parametrize(
    ("make", "data", "cause"),
    [
        (detectors.neighbours, [ROWS], "runs on the host"),
        (detectors.blend, [ROWS], "runs on the host"),
        (detectors.dn2, [ROWS], "dn2 runs on the host"),
        (detectors.cgae, [ROWS, LABELS], 'unlabelled="none"'),
        (detectors.pca, [ROWS[0]], "non-empty"),
        (DETECTORS["cgae"], [ROWS, LABELS[1:]], "labels have shape"),
    ],
)
def test_what_cannot_be_traced_is_refused(make, data, cause):
    with pytest.raises(InputError, match=cause):
        jax.eval_shape(make().fit, KEYS[0], *data)


def test_rows_that_are_known_are_checked_under_a_transformation():
    with pytest.raises(InputError, match="row 0, column 1 is nan"):
        jax.vmap(detectors.pca().fit, (0, None))(KEYS, np.array([[1, np.nan]]))
