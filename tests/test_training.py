import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad import InputError
from jaxad.subsets import Subsets
from jaxad.training import Feed, Schedule, train


def regression_loss(variables, batch, is_training):
    return (batch[:, :-1] @ variables["params"] - batch[:, -1]) ** 2, {}


@pytest.fixture
def problem(rng):
    inputs = rng.normal(size=(300, 3))
    targets = inputs @ [1.0, -2.0, 0.5] + 0.5 * rng.normal(size=300)
    masks = rng.random((3, 300)) < np.array([[0.2], [0.5], [0.9]])
    return np.column_stack([inputs, targets]).astype(np.float32), Subsets.from_masks(masks)


def run(problem, schedule, rate=0.05, loss=regression_loss, **options):
    keys = jax.random.split(jax.random.key(0), 3)
    start = {"params": jnp.zeros((3, 3))}
    return keys, train(keys, loss, optax.sgd(rate), start, *problem, schedule, **options)["params"]


@pytest.mark.parametrize("members_at_once", [1, 2, 3])
@pytest.mark.parametrize("stopping", [{}, {"validation_share": 0.3, "patience": 2}])
def test_the_ensemble_equals_gradient_descent_by_hand(problem, members_at_once, stopping):
    data, subsets = problem
    schedule = Schedule(epochs=12, batch_size=8, **stopping)
    keys, trained = run(problem, schedule, members_at_once=members_at_once)
    for member in range(3):
        feed = Feed(keys[member], subsets.rows(member), schedule)
        weights, history = np.zeros(3), []
        for epoch in range(schedule.epochs):
            for rows in feed.batches(epoch):
                x, y = data[rows, :-1], data[rows, -1]
                weights = weights - 0.05 * 2 * x.T @ (x @ weights - y) / len(rows)
            held_out = data[feed.validation]
            error = ((held_out[:, :-1] @ weights - held_out[:, -1]) ** 2).sum()
            history.append((error if stopping else -epoch, epoch, weights))
            if stopping and epoch - min(history)[1] >= 2:
                break
        np.testing.assert_allclose(trained[member], min(history)[2], atol=1e-4)


def test_an_epoch_sees_every_training_row_and_no_validation_row(key):
    feed = Feed(key, np.arange(100, 200), Schedule(1, 16, validation_share=0.25))
    assert len(feed.validation) == 25
    assert set(feed.batches(0).ravel()) == set(range(100, 200)) - set(feed.validation)
    assert (feed.batches(0) != feed.batches(1)).any()


def test_another_row_count_traces_nothing(problem):
    traces = []

    def counted(*arguments):
        traces.append(1)
        return regression_loss(*arguments)

    optimizer, keys = optax.sgd(0.1), jax.random.split(jax.random.key(0), 1)
    for rows in (300, 17, 1):
        data, subsets = problem[0][:rows], Subsets.everything(rows)
        train(
            keys, counted, optimizer, {"params": jnp.zeros((1, 3))}, data, subsets, Schedule(2, 8)
        )
    assert len(traces) == 1


def test_divergence_is_reported(problem):
    with pytest.raises(InputError, match="diverged"):
        run(problem, Schedule(30, 8), rate=100.0)
