import time
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad import DataWarning, InputError
from jaxad.core import parallel
from jaxad.core.subsets import Subsets
from jaxad.detectors.video.learning import adam
from jaxad.training import Feed, Schedule, recording, resuming, train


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


def test_the_rate_halves_while_the_review_stalls_and_the_best_epoch_is_kept(key):
    def loss(variables, batch, _):
        return -variables["params"]["w"] * jnp.ones(len(batch)), {}

    seen, standings = [], iter([(1, 5), (0, 9), (0, 9), (1, 0), (0, 9)])

    def review(variables, _):
        seen.append(float(variables["params"]["w"]))
        return next(standings)

    first, schedule = {"params": {"w": jnp.zeros(1)}}, Schedule(5, 4, halve_after=1)
    best = train(
        key[None],
        loss,
        optax.sgd(1.0),
        first,
        np.ones((4, 1)),
        Subsets.everything(4),
        schedule,
        review=review,
    )
    assert seen == [1, 2, 3, 3.5, 3.75] and best["params"]["w"] == 2


def test_a_step_that_is_not_finite_is_skipped_and_counted(key):
    def loss(variables, batch, _):
        return variables["params"]["w"] * jnp.log(batch[:, 0]), {}

    rows, schedule = np.array([[2.0], [2], [2], [-1]]), Schedule(3, 1)
    first, optimizer = {"params": {"w": jnp.ones(1)}}, adam(0.01, 0.0, schedule)
    with pytest.warns(DataWarning, match="skipped 3 training steps"):
        best = train(key[None], loss, optimizer, first, rows, Subsets.everything(4), schedule)
    assert best["params"]["w"] == pytest.approx(1 - 9 * 0.01, abs=1e-4)


def test_the_history_holds_each_epochs_mean_losses_until_a_member_stops(problem):
    data, subsets = problem
    schedule = Schedule(epochs=12, batch_size=8, validation_share=0.3, patience=2)
    with recording() as histories:
        keys, _ = run(problem, schedule, members_at_once=2)
    (history,) = histories
    expected = np.full((2, 3, 12), np.nan)
    for member in range(3):
        feed = Feed(keys[member], subsets.rows(member), schedule)
        weights = np.zeros(3)
        for epoch in range(schedule.epochs):
            losses = []
            for rows in feed.batches(epoch):
                errors = data[rows, :-1] @ weights - data[rows, -1]
                losses.append((errors**2).mean())
                weights = weights - 0.05 * 2 * data[rows, :-1].T @ errors / len(rows)
            errors = data[feed.validation, :-1] @ weights - data[feed.validation, -1]
            expected[:, member, epoch] = np.mean(losses), (errors**2).mean()
            if epoch - np.nanargmin(expected[1, member]) >= 2:
                break
    assert np.isnan(expected).any()
    np.testing.assert_allclose(history, expected, rtol=1e-4)


def test_histories_from_threads_come_in_the_order_of_their_tasks(problem):
    def train_for(epochs):
        time.sleep(0.2 * (epochs == 1))
        run(problem, Schedule(epochs, 8))

    with mock.patch.object(parallel, "cores", lambda: 2), recording() as histories:
        list(parallel.in_threads(train_for, [1, 2]))
    assert [history.training.shape for history in histories] == [(3, 1), (3, 2)]
    assert np.isnan(histories[0].validation).all()


class Interrupting(dict):
    """A store of checkpoints that stops the training after its second."""

    seconds = 0.0
    saves = 0

    def save(self, name, arrays):
        self[name] = arrays
        self.saves += 1
        if self.saves == 2:
            raise KeyboardInterrupt

    def load(self, name, like):
        return self.get(name)


def test_a_resumed_training_gives_its_whole_history(problem):
    schedule, store = Schedule(5, 8, validation_share=0.3), Interrupting()
    with recording() as histories:
        run(problem, schedule, members_at_once=3)
        with pytest.raises(KeyboardInterrupt), resuming.kept_in(store):
            run(problem, schedule, members_at_once=3)
        with resuming.kept_in(store):
            run(problem, schedule, members_at_once=3)
    assert store.saves == 5
    np.testing.assert_array_equal(*histories)
