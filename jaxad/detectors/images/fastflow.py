"""FastFlow (Yu et al., 2021): a convolutional flow over each stage of a pretrained network."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive
from jaxad.detectors.images.backbone import Features, Stages, on_backbone
from jaxad.detectors.images.shared import trainer
from jaxad.detectors.network import cheap_key
from jaxad.nets.blocks import draw_kernels
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Schedule, Variables


def fastflow(
    *,
    weights: str = WEIGHTS,
    side: int = 32,
    most_frames: int | None = 1024,
    couplings: int = 4,
    kernels: tuple[int, ...] = (3, 1),
    width: int | None = 16,
    epochs: int = 20,
    batch_size: int = 4,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 1e-3,
    weight_decay: float = 1e-5,
) -> Detector:
    """Makes FastFlow, which scores a place by how far a flow sends its features from the origin.

    A stage's map is `1 - exp(-z² / 2)`, where `z²` is the latent's mean square over the channels.

    Args:
        weights: a ResNet-18 on the Hugging Face hub, or a `.safetensors` file of one.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many training frames to learn from, evenly spaced; None for all.
        couplings: in each stage's flow; 8 in the paper.
        kernels: the sides of the couplings' kernels, taken in turn. For ResNet-18 the paper has 3.
        width: of the couplings' networks, or None for as wide as their input, as in the paper.
        epochs: of training.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.
        weight_decay: the L2 penalty.

    Returns:
        A detector whose `fit` takes a `Video` and a `backbone`, and gives a `PretrainedState`.

    References:
        Yu et al., "FastFlow: Unsupervised Anomaly Detection and Localization via 2D Normalizing
        Flows", 2021.
    """
    from jaxad.flows.feature_flow import StageFlows  # distrax is slow to import

    check_positive(couplings=couplings, width=width)
    if not kernels or any(kernel < 1 or kernel % 2 == 0 for kernel in kernels):
        raise InputError(f"kernels must be odd sides, such as 3,1, not {kernels}")
    step_kernels = tuple(kernels[step % len(kernels)] for step in range(couplings))
    flows = StageFlows(step_kernels, width)

    def loss(variables: Variables, stages: Stages, _: jax.Array) -> tuple[jax.Array, Variables]:
        likelihoods: Any = flows.apply(variables, stages)[1]
        return -jnp.stack(likelihoods).sum(0), {}

    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    initialize = jax.jit(flows.init)
    train = trainer(loss, schedule, learning_rate, weight_decay)

    def learn(key: jax.Array, features: Features) -> Variables:
        initial = draw_kernels(key, initialize(cheap_key(key), features.sample()))
        return train(key, initial, features)

    def maps(variables: Variables, stages: Stages) -> list[jax.Array]:
        latents = flows.apply(variables, stages)[0]
        return [-jnp.expm1(-(latent**2).mean(-1) / 2) / len(stages) for latent in latents]

    return on_backbone(learn, maps, weights, side, most_frames)
