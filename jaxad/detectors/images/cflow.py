"""CFlow (Gudovskiy et al., 2022): a flow over single feature vectors, given where they lie."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import LazyRows
from jaxad.detectors.images.backbone import Features, Stages, on_backbone
from jaxad.detectors.images.shared import trainer, without
from jaxad.detectors.network import cheap_key
from jaxad.nets.blocks import draw_kernels
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Schedule, Variables

_LONGEST_WAVE = 1e4  # the usual base of a sinusoidal position code
_PUBLISHED_RATIO = 2  # the paper's couplings are twice as wide as their input
_WAVES_PER_FREQUENCY = 4  # a sine and a cosine, of the row and of the column


def cflow(
    *,
    weights: str = WEIGHTS,
    side: int = 32,
    most_frames: int | None = 1024,
    couplings: int = 4,
    width: int | None = 64,
    position_size: int = 32,
    epochs: int = 20,
    batch_size: int = 8,
    places: int = 16,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 2e-3,
) -> Detector:
    """Makes CFlow, which scores a place by how unlikely its features are, given its position.

    A stage's map is `1 - exp(l - best)`, where `l` is the log-likelihood per channel, and `best`
    is the highest on training frames.

    Args:
        weights: a ResNet-18 on the Hugging Face hub, or a `.safetensors` file of one.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many training frames to learn from, evenly spaced; None for all.
        couplings: in each stage's flow; 8 in the paper.
        width: of the couplings' networks, or None for twice their input, as in the paper.
        position_size: of the sinusoidal code of a place, a multiple of 4; 128 in the paper.
        epochs: of training.
        batch_size: frames in a step.
        places: how many vectors a step draws from each stage of each of its frames.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.

    Returns:
        A detector whose `fit` takes a `Video` and a `backbone`, and gives a `PretrainedState`.

    References:
        Gudovskiy, Ishizaka and Kozuka, "CFLOW-AD: Real-Time Unsupervised Anomaly Detection with
        Localization via Conditional Normalizing Flows", 2022.
    """
    from jaxad.flows.feature_flow import StageFlows  # distrax is slow to import

    check_positive(couplings=couplings, width=width, position_size=position_size, places=places)
    if position_size % _WAVES_PER_FREQUENCY:
        raise InputError(f"position_size must be a multiple of 4, not {position_size}")
    flows = StageFlows((1,) * couplings, width, _PUBLISHED_RATIO)

    def make_codes(stages: Stages) -> Stages:
        return [jnp.asarray(position_codes(*stage.shape[1:3], position_size)) for stage in stages]

    def compute_likelihoods(variables: Variables, vectors: Stages, codes: Stages) -> Any:
        _, likelihoods = flows.apply(variables, _as_pictures(vectors), _as_pictures(codes))
        return likelihoods

    def loss(variables: Variables, batch: Any, _: jax.Array) -> tuple[jax.Array, Variables]:
        vectors, codes = batch
        return -jnp.stack(compute_likelihoods(variables, vectors, codes)).sum(0).mean(-1), {}

    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    train = trainer(loss, schedule, learning_rate, weight_decay=0.0)

    @jax.jit
    def initialize(key: jax.Array, stages: Stages) -> Any:
        return flows.init(key, _as_pictures(stages), _as_pictures(make_codes(stages)))

    @jax.jit
    def find_best(variables: Variables, stages: Stages) -> jax.Array:
        likelihoods = compute_likelihoods(variables, stages, make_codes(stages))
        return jnp.stack([likelihood.max() for likelihood in likelihoods])

    def learn(key: jax.Array, features: Features) -> Variables:
        sample = features.sample()
        initial = draw_kernels(key, initialize(cheap_key(key), sample))
        variables = train(key, initial, _DrawnVectors(features, places, position_size))
        return {**variables, "best": find_best(variables, sample)}

    def maps(variables: Variables, stages: Stages) -> list[jax.Array]:
        likelihoods = compute_likelihoods(without(variables, "best"), stages, make_codes(stages))
        return [
            -jnp.expm1(jnp.minimum(likelihood - best, 0)) / len(stages)
            for likelihood, best in zip(likelihoods, variables["best"], strict=True)
        ]

    return on_backbone(learn, maps, weights, side, most_frames)


@functools.cache
def position_codes(height: int, width: int, size: int) -> np.ndarray:
    """Returns `[height, width, size]`: sines and cosines of the row, and then of the column."""
    count = size // _WAVES_PER_FREQUENCY
    frequencies = _LONGEST_WAVE ** -(np.arange(count) / count)
    angles = np.indices((height, width))[..., None] * frequencies
    waves = [wave(along) for along in angles for wave in (np.sin, np.cos)]
    return np.concatenate(waves, -1).astype(np.float32)


def _as_pictures(vectors: Any) -> Any:
    """Makes each vector a picture of one pixel, so that it has a likelihood of its own."""
    return jax.tree.map(lambda leaf: leaf[..., None, None, :], vectors)


class _DrawnVectors(LazyRows):
    """For each frame, some of each stage's vectors and their position codes.

    The places follow from the batch's frames alone, so a resumed training draws the same.
    """

    is_drawn = True

    def __init__(self, features: Features, places: int, position_size: int) -> None:
        self._features = features
        self._codes = [
            position_codes(*shape[:2], position_size).reshape(-1, position_size)
            for shape in features.shapes
        ]
        numbers = sum(shape[-1] + position_size for shape in features.shapes)
        self.shape = (len(features), places, numbers)

    def __getitem__(self, positions: np.ndarray) -> Any:
        rng = np.random.default_rng(positions.ravel())
        shape = (*positions.shape, self.shape[1])
        places = [rng.integers(len(codes), size=shape) for codes in self._codes]
        vectors = self._features.at(np.broadcast_to(positions[..., None], shape), places)
        return vectors, [codes[place] for codes, place in zip(self._codes, places, strict=True)]
