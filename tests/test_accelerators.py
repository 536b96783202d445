"""What can be shown about TPUs and GPUs without one. Scorers are lowered in the export's tests."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import jaxad
from jaxad import detectors, metrics, score_all
from jaxad.core.detector import Stream, streamed
from jaxad.core.inputs import as_inputs
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.experiments.first_step import first_step
from jaxad.features import Video, log_mel
from jaxad.features.moments import _sums
from jaxad.features.whitening import Whitening
from jaxad.flows import Conv1x1
from jaxad.training import steps

ROWS, LABELS = simulate_sensors(0, rows=1500, sensors=8)
VIDEO = Video.of(np.random.default_rng(0).normal(size=(40, 8, 8)))
NO_STAGES = {"pretraining_epochs": 0}
TRAININGS = {
    "ae": (detectors.autoencoder, ROWS),
    "qae": (lambda: detectors.qae(batch_norm=True), ROWS),
    "regression": (lambda: detectors.regression(targets=[0]), ROWS),
    "cgae": (detectors.cgae, ROWS, LABELS),
    "cgae on spectra": (lambda: detectors.cgae(steps=2, widths=(2, 2, 2)), ROWS, LABELS),
    "pretraining": (detectors.forecast, VIDEO),
    "forecast": (lambda: detectors.forecast(**NO_STAGES), VIDEO),
    "density": (
        lambda: detectors.density(forecasting_epochs=0, levels=2, steps=1, **NO_STAGES),
        VIDEO,
    ),
}


def lowered(function, *arguments):
    return export.export(jax.jit(function), platforms=["tpu", "cuda"])(*arguments).mlir_module()


@pytest.mark.parametrize(
    "name",
    [name if name == "ae" else pytest.param(name, marks=pytest.mark.slow) for name in TRAININGS],
)
def test_a_training_step_lowers_with_no_callback_and_no_float64(name, key):
    make, *data = TRAININGS[name]
    step = first_step(lambda: make().fit(key, *data))
    leaves, structure = jax.tree.flatten(step.arguments(2))

    def take(*flat):
        taken = steps.take_steps(step.loss, step.optimizer, *structure.unflatten(flat))
        return jax.tree.leaves(taken)

    module = lowered(take, *leaves)
    assert "dot_general" in module and not re.search(r"f64>|custom_call @\w*callback", module)


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (log_mel, (2048,)),
        (lambda rows: _sums(rows, 4, True), (4, 3)),
        (Whitening(np.zeros(3), np.eye(3)).apply, (4, 3)),
        (lambda x: Conv1x1(jnp.eye(4), x[0]).inverse(x), (1, 4, 4)),
    ],
    ids=["mel", "covariance", "whitening", "1x1"],
)
def test_sensitive_products_ask_for_the_highest_precision(function, shape):
    products = re.findall("stablehlo.dot_general.*", lowered(function, jnp.ones(shape)))
    assert products and all("HIGHEST, HIGHEST" in line for line in products)


def precisions_in(module):
    products = re.findall(r"stablehlo.(?:dot_general|convolution).*", module)
    return {"HIGHEST" in line for line in products}


@pytest.mark.parametrize("name", ["ae", "forecast", "multiview"])
def test_a_model_scores_in_float32_unless_the_user_chooses_otherwise(name, root):
    folder = root / "tests" / "store" / "fixtures" / "v3" / name
    model = jaxad.load(folder)
    x, *times = (array for key, array in np.load(folder / "expected.npz").items() if "arr" in key)

    def find_precisions():
        return precisions_in(lowered(lambda x: model.score(x, *times), np.float32(x)))

    assert find_precisions() == {True}
    if name != "multiview":  # which has no layers
        with jax.default_matmul_precision("bfloat16"):
            assert False in find_precisions()


def test_a_stream_is_followed_in_float32():
    modules = []

    def advance(state, memory, batch):
        modules.append(lowered(lambda x: x @ x.T, batch.values))
        return memory, jnp.zeros(len(batch.values))

    list(streamed(Stream(lambda state: (), advance), None, as_inputs(ROWS[:9])))
    assert precisions_in(modules[0]) == {True}


def round_layers_to_bfloat16(monkeypatch):
    """As a TPU does: the inputs of every layer's product, on the way forward and back."""

    def rounding(product):
        def rounded(a, b, *rest, **named):
            a, b = (jax.lax.reduce_precision(jnp.asarray(x), 8, 7) for x in (a, b))
            return jax.lax.reduce_precision(product(a, b, *rest, **named), 8, 7)

        return rounded

    for name in ("dot_general", "conv_general_dilated"):
        monkeypatch.setattr(jax.lax, name, rounding(getattr(jax.lax, name)))
    monkeypatch.setattr(jnp, "dot", rounding(jnp.dot))  # the couplings' layers


@pytest.mark.slow
def test_video_is_scored_alike_in_bfloat16(root, monkeypatch):
    for name in ("forecast", "density"):
        folder = root / "tests" / "store" / "fixtures" / "v1" / name
        *inputs, exact = (np.load(folder / "expected.npz")[k] for k in ("arr_0", "arr_1", "scores"))
        with monkeypatch.context() as patch:
            round_layers_to_bfloat16(patch)
            rounded = jaxad.load(folder).score(*inputs)
        assert 0 < np.abs(rounded - exact).max() < 0.1  # of a standard deviation


@pytest.mark.slow
@pytest.mark.parametrize("method", ["qae", "blend"])
def test_results_hold_when_other_products_are_rounded_to_bfloat16(method, key, monkeypatch):
    def scores():
        detector, seen = detectors.METHODS[method].factory(epochs=5), np.arange(1500) % 2 == 0
        return score_all(detector, detector.fit(key, ROWS[seen & (LABELS == 0)]), ROWS[~seen])

    exact = scores()
    round_layers_to_bfloat16(monkeypatch)
    rounded = scores()
    assert not np.allclose(exact, rounded, rtol=1e-4)
    assert metrics.auroc(rounded, LABELS[1::2]) > metrics.auroc(exact, LABELS[1::2]) - 0.03


@pytest.mark.slow
def test_new_row_counts_and_clip_lengths_compile_nothing(key, rng):
    detector, compiled = detectors.qae(epochs=1, steps_per_epoch=None), []

    def work(rows, samples):
        score_all(detector, detector.fit(key, ROWS[:rows]), ROWS[: rows + 1])
        waveforms = [rng.normal(size=n).astype(np.float32) for n in (samples, 3 * samples)]
        jaxad.features.log_mel_many(waveforms, jaxad.features.MelSettings())

    def note(event, *_, **__):
        compiled.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    work(300, 9000)
    assert compiled
    compiled.clear()
    work(1001, 123_457)
    assert not compiled
