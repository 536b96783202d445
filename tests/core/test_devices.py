"""An accelerator's paths, on a CPU with stand-ins for the figures of its memory."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad.core import devices, ensembles, parallel, transfer
from jaxad.core.rows import LazyRows, RowsWith
from jaxad.core.subsets import Subsets
from jaxad.features import Clips, Video
from jaxad.training import Schedule, loop, train
from jaxad.training.optimizers import adam

PLENTY = 2**32
RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(500, 6)).astype(np.float32)
CLIPS = Clips.of(list(RNG.normal(size=(20, 313, 64))))
VIDEO = Video.of(RNG.normal(size=(500, 4, 3)))
SGD = optax.sgd(0.01)


@pytest.fixture
def sent(monkeypatch):
    """The bytes of each host array that is sent."""
    sizes, put = [], jax.device_put

    def counted(tree, *place):
        sizes.extend(a.nbytes for a in jax.tree.leaves(tree) if isinstance(a, np.ndarray))
        return put(tree, *place)

    monkeypatch.setattr(jax, "device_put", counted)
    return sizes


def loss(variables, batch, _):
    return ((batch - variables["params"]) ** 2).mean(-1), {}


def fit(data, members, schedule, loss=loss):
    keys = jax.random.split(jax.random.key(0), members)
    first = {"params": np.zeros((members, data.shape[1]), np.float32)}
    everything = Subsets.everything(len(data), members)
    return train(keys, loss, SGD, first, data, everything, schedule)["params"]


def test_the_working_memory_follows_the_fullest_device(monkeypatch):
    def chip(in_use):
        figures = {"bytes_limit": 16 * 2**30, "bytes_in_use": in_use}
        return types.SimpleNamespace(memory_stats=lambda: figures)

    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setattr(jax, "local_devices", lambda: [chip(0), chip(11 * 2**30)])
    assert (devices.free_bytes(), devices.working_bytes()) == (5 * 2**30, 2**30)


@pytest.mark.parametrize(
    "data",
    [ROWS, CLIPS[3::2].rows, VIDEO.stacks(2), RowsWith(CLIPS.rows, np.arange(6180) % 3 == 0)],
    ids=["array", "some clips", "stacks", "with labels"],
)
def test_a_batch_from_the_device_is_the_hosts(data, set_free, sent, monkeypatch, rng):
    set_free(PLENTY)
    monkeypatch.setattr(transfer, "_PIECE_BYTES", 300 * transfer.row_bytes(data))
    batches, positions = transfer.batches_from(data, 10**6), rng.integers(len(data), size=(2, 3, 4))
    sent.clear()
    jax.tree.map(np.testing.assert_array_equal, batches(positions, 0), data[positions])
    assert set(sent) == {4 * positions.size}


def test_rows_that_are_drawn_afresh_are_not_kept(set_free):
    class Drawn(LazyRows):
        shape, is_drawn = (50, 2), True

        def __getitem__(self, positions):
            return np.random.default_rng(positions.ravel()).random((*positions.shape, 2), "f4")

    found = []
    for free in (None, PLENTY, 2**10):
        set_free(free)
        found.append(fit(Drawn(), 1, Schedule(1, 8, 20)))
    np.testing.assert_array_equal(found[1:], found[:-1])


def test_the_bytes_that_cross_for_each_step(set_free, sent, monkeypatch):
    """MIMII's batches: 256 vectors of 5 frames of 64 bands."""
    run_epoch, epochs, found = loop._Job._run_epoch, [], []

    def guarded(*arguments):
        before = sum(sent)
        with jax.transfer_guard("disallow"):  # so nothing crosses uncounted, either way
            states = run_epoch(*arguments)
        epochs.append(sum(sent) - before)
        return states

    monkeypatch.setattr(loop._Job, "_run_epoch", guarded)
    for free, once, each_step in [(PLENTY, CLIPS.frames.nbytes, 1024), (2**22, 0, 327_680)]:
        set_free(free)
        sent.clear()
        epochs.clear()
        found.append(fit(CLIPS.rows, 3, Schedule(2, 256, steps_per_epoch=20)))
        assert sum(epochs) / (3 * 2 * 20) == pytest.approx(each_step, abs=8)
        assert sum(sent) - sum(epochs) == pytest.approx(once, abs=20_000)  # and the weights
    np.testing.assert_allclose(*found, atol=1e-7)


def test_data_that_is_mostly_not_read_stays_on_the_host(set_free, sent):
    set_free(PLENTY)
    fit(CLIPS.rows, 1, Schedule(1, 8, steps_per_epoch=2))
    assert sum(sent) < CLIPS.frames.nbytes / 20


def test_a_batch_is_sent_while_the_call_before_it_runs(set_free, monkeypatch):
    events, put = [], jax.device_put

    def noted(tree, *place):
        events.extend("send" for leaf in jax.tree.leaves(tree) if leaf.ndim == 4)
        return put(tree, *place)

    def called(loss, optimizer, states, *_):
        events.append("call")
        return states

    set_free(2**22)
    monkeypatch.setattr(jax, "device_put", noted)
    monkeypatch.setattr(jax, "block_until_ready", lambda _: events.append("wait"))
    monkeypatch.setattr(loop, "compiled_steps", lambda *_: called)
    fit(CLIPS.rows, 1, Schedule(1, 256, steps_per_epoch=3))
    assert events == ["send", "wait", "call"] * 3


def test_another_row_count_compiles_no_step_on_the_device(set_free):
    traces = []

    def counted(*arguments):
        traces.append(1)
        return loss(*arguments)

    set_free(PLENTY)
    for rows in (500, 17):
        fit(ROWS[:rows], 2, Schedule(2, 8, 50), counted)
    assert len(traces) == 1  # the estimate of memory included


def test_as_many_members_train_at_once_as_the_compiler_finds_room_for(set_free, monkeypatch):
    def wide(variables, batch, _):
        """Its weights and batches are tiny, and its temporaries are a megabyte or two."""
        hidden = jnp.tanh(
            (batch - variables["params"]) @ jnp.sin(jnp.arange(6e3 * 4)).reshape(6, -1)
        )
        return jnp.sort(hidden)[:, -1], {}

    run, sizes, needs, found = loop._Job.run, [], [], []

    def watched(job, variables, feeds, *rest):
        sizes.append(len(feeds))
        estimate = job.lower(variables, len(feeds)).compile().memory_analysis()
        needs.append(estimate.temp_size_in_bytes / devices.working_bytes())
        return run(job, variables, feeds, *rest)

    monkeypatch.setattr(loop._Job, "run", watched)
    for free in (PLENTY, 2**24):
        set_free(free)
        found.append(fit(ROWS, 12, Schedule(1, 16, 2), wide))
    assert sizes[0] == 12 and 1 < sizes[-1] < 12 and 1 / 3 < needs[-1] <= 1
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_program_that_the_compiler_refuses_is_halved(set_free):
    def lower(members):
        def compile_():
            if members > 10:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory in hbm")
            return jax.jit(jnp.sin).lower(np.ones(members)).compile()

        return types.SimpleNamespace(compile=compile_)

    set_free(PLENTY)
    assert 5 <= parallel.members_at_once(np.ones((35, 2)), lower) <= 10


def largest_projection(directions, x):
    return jnp.sort(jnp.abs(x @ directions))[:, -1]


@pytest.mark.slow
def test_members_are_scored_in_chunks_that_fit_and_the_data_is_sent_once(set_free, sent, rng):
    directions = rng.normal(size=(12, 320, 60)).astype(np.float32)
    expected = [CLIPS.pooled(np.abs(np.asarray(CLIPS.rows) @ own).max(1)) for own in directions]
    for free in (None, 2**24):
        set_free(free)
        sent.clear()
        parts = list(ensembles.vmapped_scores(largest_projection, directions, CLIPS))
        np.testing.assert_allclose(np.concatenate(parts), expected, rtol=1e-5)
    assert 1 < len(parts) < 12 and sum(sent) < 1.2 * (CLIPS.frames.nbytes + directions.nbytes)


def test_adam_on_one_vector_takes_optaxs_steps(rng):
    shapes, found = {"kernel": (3, 4), "bias": (4,)}, []
    gradients = [{k: rng.normal(size=shape) for k, shape in shapes.items()} for _ in range(3)]
    for optimizer in (adam(0.1), optax.adam(0.1)):
        state = optimizer.init(gradients[0])
        for gradient in gradients:
            update, state = jax.jit(optimizer.update)(gradient, state, gradient)
        found.append(update)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), *found)
