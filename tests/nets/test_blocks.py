"""The public networks, as a user calls them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

import jaxad
from jaxad import InputError
from jaxad.flows import Glow, share_among_pixels
from jaxad.nets import ContextEncoder, ConvDecoder, ConvEncoder, encode_times

CONTEXT = ContextEncoder(width=3, time_size=4, length=2, time_unit=60)
GLOW = Glow((4, 4, 1), levels=1, steps=1, width=2)
SECONDS = np.array([0, 60, 130, 400, 405])


def random_variables(network, rng, *inputs):
    shapes = jax.eval_shape(network.init, jax.random.key(0), *inputs)
    return jax.tree.map(lambda leaf: rng.normal(0, 0.5, leaf.shape).astype("f4"), shapes)


def time_code(time):
    angles = time * np.array([1, 1000**-0.5])
    return np.concatenate([np.sin(angles), np.cos(angles)])


def contexts_by_a_plain_loop(params, codes, minutes):
    lstm = params["Lstm_0"]
    gaps = np.diff(minutes, prepend=0)
    times = [np.append(time_code(g), time_code(m)) for g, m in zip(gaps, minutes, strict=True)]
    for now in range(len(codes)):
        output = cell = np.zeros(CONTEXT.width)
        for earlier in range(max(0, now - CONTEXT.length), now):
            gates = np.append(codes[earlier], times[earlier]) @ lstm["Dense_0"]["kernel"]
            gates += lstm["Dense_0"]["bias"] + output @ lstm["recurrent"]
            enter, forget, leave, candidate = np.split(gates, 4)
            cell = expit(forget + 1) * cell + expit(enter) * np.tanh(candidate)
            output = expit(leave) * np.tanh(cell)
        yield np.append(output, times[now])


def test_contexts_equal_a_plain_loop_for_each_sequence(rng):
    codes = rng.normal(size=(2, 5, 6)).astype("f4")
    seconds = np.stack([SECONDS, 2 * SECONDS])
    variables = random_variables(CONTEXT, rng, codes, seconds)
    found = jax.jit(CONTEXT.apply)(variables, codes, 1_700_000_000 + seconds)
    for sequence in range(2):
        loop = contexts_by_a_plain_loop(
            variables["params"], codes[sequence], seconds[sequence] / 60
        )
        np.testing.assert_allclose(found[sequence], list(loop), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        (np.datetime64("2024-05-01T08:00:00") + SECONDS.astype("m8[s]"), SECONDS),
        (1.7e9 + SECONDS + 0.25, SECONDS),
        (SECONDS.astype("m8[s]"), SECONDS),
        (None, 60 * np.arange(5)),
    ],
    ids=["dates", "float epochs", "durations", "none"],
)
def test_times_may_be_dates_or_epochs_or_left_out(given, seconds, rng):
    codes = rng.normal(size=(2, 5, 6)).astype("f4")
    variables = random_variables(CONTEXT, rng, codes)
    found = jax.jit(lambda codes: CONTEXT.apply(variables, codes, given))(codes)
    expected = contexts_by_a_plain_loop(variables["params"], codes[1], seconds / 60)
    np.testing.assert_allclose(found[1], list(expected), atol=1e-5)


@pytest.mark.slow
def test_a_stored_forecasters_weights_work_in_the_public_blocks(root):
    folder = root / "tests" / "store" / "fixtures" / "v3" / "forecast"
    model = jaxad.load(folder)
    frames = np.load(folder / "expected.npz")["arr_0"].astype("f4")
    seconds = SECONDS[: len(frames)]
    frames = frames[: len(seconds)]
    options = model.options
    trained = model.state.trained
    params = trained.variables["params"]
    encoder = ConvEncoder(latent=options["latent"])
    context = ContextEncoder(
        options["lstm_width"],
        options["lstm_layers"],
        options["time_size"],
        length=options["context"],
        time_unit=float(trained.time_unit),
    )

    @jax.jit
    def find_contexts(frames):
        codes = encoder.apply(
            {"params": params["encoder"]}, trained.scaler.apply(frames)[..., None]
        )
        return context.apply({"params": params["summarize"]}, codes, seconds)

    unguarded = jaxad.detectors.forecast(**options | {"guard": False}).stream
    stretch = jaxad.features.Stretch(frames, seconds.astype("f4"), seconds == 0)
    _, reading = unguarded.advance(model.state, unguarded.start(model.state), stretch)
    np.testing.assert_allclose(find_contexts(frames), reading.context, atol=1e-5)


def test_the_halves_take_any_batch_size_and_channels(key):
    def reconstruct(pictures):
        encoder = ConvEncoder([4, 4], [2, (1, 3)], latent=5, channels=3)
        codes, _ = encoder.init_with_output(key, pictures)
        decoder = ConvDecoder((7, 10), [4, 4], [(1, 3), 2], channels=3)
        return codes, decoder.init_with_output(key, codes)[0]

    for batch in [(), (2, 6)]:
        codes, pictures = jax.eval_shape(reconstruct, np.zeros((*batch, 7, 10, 3), np.uint8))
        assert (codes.shape, pictures.shape) == ((*batch, 5), (*batch, 7, 10, 3))


def initialize(network, *inputs):
    return network.init(jax.random.key(0), *inputs)


def apply_to_other(network, first_shape, shape):
    return network.apply(initialize(network, jnp.zeros(first_shape)), jnp.zeros(shape))


def judge_by_glow(pictures, context=None):
    return GLOW.apply(initialize(GLOW, context), context).log_prob(pictures)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: initialize(ConvEncoder(), jnp.zeros((5, 8, 8))), r"pictures\[\.\.\., None\]"),
        (lambda: initialize(ConvEncoder(), jnp.zeros((5, 8, 8, 3))), "Set channels="),
        (lambda: ConvEncoder(filters=8), "a positive number for each layer"),
        (lambda: apply_to_other(ConvEncoder(), (8, 8, 1), (9, 8, 1)), r"size than \(9, 8\)"),
        (lambda: apply_to_other(ConvDecoder((8, 8)), 3, 4), "codes of another size than 4"),
        (lambda: ConvEncoder(strides=(2, 2)), "each of the 3 layers"),
        (lambda: ConvDecoder((8, 8, 1)), "a height and a width"),
        (lambda: ConvDecoder((8, 8), growth=0), "growth must be one positive number"),
        (lambda: initialize(CONTEXT, jnp.zeros(5)), r"\[\.\.\., time, latent\]"),
        (lambda: initialize(CONTEXT, jnp.zeros((4, 2)), SECONDS), r"times of shape \(4,\)"),
        (lambda: initialize(CONTEXT, jnp.zeros((5, 2)), SECONDS[::-1]), "goes backwards"),
        (lambda: encode_times(1.0, size=5), "even number"),
        (lambda: Glow((8, 8), levels=1), "a width and channels"),
        (lambda: Glow((8, 8, 1)), r"divide by 32, not \(8, 8\)"),
        (lambda: judge_by_glow(jnp.zeros((5, 4, 4))), r"shape \(4, 4, 1\), not \(5, 4, 4\)"),
        (lambda: judge_by_glow(jnp.zeros((2, 5, 4, 4, 1)), jnp.zeros((2, 5, 3))), "context_axes"),
        (lambda: GLOW.apply({"params": initialize(GLOW)["params"]}), "`fixed` as well"),
        (lambda: encode_times(np.datetime64("2024-05-01")), "must be numbers"),
        (lambda: share_among_pixels(jnp.zeros(12), (4, 4), 1), "not the latent"),
    ],
)
def test_a_wrong_shape_is_refused_by_name(use, cause):
    with pytest.raises(InputError, match=cause):
        jax.eval_shape(use)
