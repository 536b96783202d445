"""Reverse distillation (Deng and Li, 2022): a student rebuilds a pretrained teacher's features."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.images.backbone import Features, Stages, on_backbone
from jaxad.detectors.images.shared import trainer
from jaxad.detectors.network import cheap_key
from jaxad.nets.blocks import draw_kernels
from jaxad.nets.resnet import WEIGHTS
from jaxad.nets.student import Student
from jaxad.training import Schedule, Variables

_TINY_SQUARE = 1e-12  # a ReLU can give a vector of zeros, which has no direction


def reverse_distillation(
    *,
    weights: str = WEIGHTS,
    side: int = 32,
    most_frames: int | None = 1024,
    width: int = 16,
    blocks: int = 1,
    epochs: int = 20,
    batch_size: int = 8,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 5e-3,
) -> Detector:
    """Makes reverse distillation, which scores a place by how badly its features are rebuilt.

    The student gets the teacher's three stages through a narrow embedding, which passes what is
    normal. A stage's map is 1 less the cosine between the two networks' features.

    Args:
        weights: a ResNet-18 on the Hugging Face hub, or a `.safetensors` file of one.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many training frames to learn from, evenly spaced; None for all.
        width: the channels of the student's first stage; in the paper the teacher's, 64.
        blocks: residual blocks in each of its stages; in the paper the teacher's, 2.
        epochs: of training.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.

    Returns:
        A detector whose `fit` takes a `Video` and a `backbone`, and gives a `PretrainedState`.

    References:
        Deng and Li, "Anomaly Detection via Reverse Distillation from One-Class Embedding", 2022.
    """
    check_positive(width=width, blocks=blocks)
    student = Student(width, blocks)

    def loss(variables: Variables, stages: Stages, _: jax.Array) -> tuple[jax.Array, Any]:
        rebuilt, updated = student.apply(variables, stages, mutable=["batch_stats"])
        means = [distances.mean((1, 2)) for distances in map(cosine_distance, stages, rebuilt)]
        return jnp.stack(means).sum(0), updated

    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    initialize = jax.jit(student.init)
    train = trainer(loss, schedule, learning_rate, weight_decay=0.0)

    def learn(key: jax.Array, features: Features) -> Variables:
        initial = draw_kernels(key, initialize(cheap_key(key), features.sample()))
        return train(key, initial, features)

    def maps(variables: Variables, stages: Stages) -> list[jax.Array]:
        rebuilt: Any = student.apply(variables, stages)
        return list(map(cosine_distance, stages, rebuilt))

    return on_backbone(learn, maps, weights, side, most_frames)


def cosine_distance(first: jax.Array, second: jax.Array) -> jax.Array:
    """Returns `[...]`: 1 less the cosine of `[..., channels]` vectors, or 1 if either is zero."""
    first_scale = _invert_length(first)
    second_scale = _invert_length(second)
    return 1 - (first * second).sum(-1) * first_scale * second_scale


def _invert_length(vectors: jax.Array) -> jax.Array:
    return jax.lax.rsqrt((vectors**2).sum(-1) + _TINY_SQUARE)
