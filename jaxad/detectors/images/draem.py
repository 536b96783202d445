"""DRAEM (Zavrtanik et al., 2021): one network repairs a frame, and another marks what changed."""

import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive
from jaxad.detectors.images.defects import with_defects
from jaxad.detectors.images.shared import frame_by_frame, scaler_for, trainer, without
from jaxad.detectors.network import NetworkState, split_scaler
from jaxad.features import Video
from jaxad.features.resizing import smooth
from jaxad.nets.blocks import draw_kernels
from jaxad.nets.hourglass import Hourglass
from jaxad.training import Schedule, Variables

# SSIM's window, and the constants that steady its two ratios (Wang et al., 2004).
_SSIM_SIGMA = 1.5
_SSIM_MEANS = 0.01**2
_SSIM_VARIANCES = 0.03**2
_FOCUS = 2.0  # the focal loss's exponent (Lin et al., 2017)
_WINDOW = 21 / 256  # the paper's mean filter, as a share of a frame's side
_LEAST_WINDOW = 3  # pixels, so that one pixel alone never sets the score


class _Networks(nn.Module):
    repair: Hourglass
    segment: Hourglass

    def __call__(self, frames: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the frames as they would be with no defect, and each pixel's logit of one."""
        repaired = self.repair(frames[..., None])
        return repaired, self.segment(jnp.stack([repaired, frames], -1))


def draem(
    *,
    width: int = 16,
    segmenter_width: int = 8,
    levels: int = 2,
    convolutions: int = 1,
    patch: int = 2,
    epochs: int = 20,
    batch_size: int = 8,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 2e-3,
) -> Detector:
    """Makes DRAEM, which learns to undo and to find defects that it has painted on normal frames.

    The map is each pixel's chance of a defect, and the score is the peak of its local mean.

    Args:
        width: the channels of the repairing network's first level; 128 in the paper.
        segmenter_width: those of the U-Net that finds defects; 64 in the paper.
        levels: sizes in the repairing network, 5 in the paper. The U-Net has one more.
        convolutions: in each block; 2 in the paper.
        patch: the side of the squares of pixels that are taken as one place; 1 in the paper.
        epochs: of training.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.

    Returns:
        A detector whose `fit` takes a `Video`, and gives a `NetworkState`.

    References:
        Zavrtanik, Kristan and Skočaj, "DRÆM: A Discriminatively Trained Reconstruction Embedding
        for Surface Anomaly Detection", 2021.
    """
    check_positive(width=width, segmenter_width=segmenter_width, levels=levels)
    check_positive(convolutions=convolutions, patch=patch)
    networks = _Networks(
        Hourglass(width, levels, convolutions, patch, skips=False),
        Hourglass(segmenter_width, levels + 1, convolutions, patch, skips=True),
    )

    def loss(variables: Variables, frames: jax.Array, step: jax.Array) -> tuple[jax.Array, Any]:
        scaler, collections = split_scaler(without(variables, "seed"))
        key = jax.random.wrap_key_data(variables["seed"])
        clean = scaler.apply(frames)
        spoilt, masks = with_defects(jax.random.fold_in(key, step), clean)
        (repaired, logits), updated = networks.apply(collections, spoilt, mutable=["batch_stats"])
        losses = (repaired - clean) ** 2 + 1 - ssim(repaired, clean) + focal_loss(logits, masks)
        return losses.mean((1, 2)), updated

    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    initialize = jax.jit(networks.init)
    train = trainer(loss, schedule, learning_rate, weight_decay=0.0)

    def fit(key: jax.Array, video: Video) -> NetworkState:
        scaler = scaler_for(video, to_unit_range=True)
        example = jnp.zeros((1, *video.frame_shape), jnp.float32)
        initial = draw_kernels(key, initialize(key, example))
        seed = jax.random.key_data(key)
        trained = train(key, {**initial, "scaler": scaler, "seed": seed}, video.frames)
        return split_scaler(without(trained, "seed"))

    def read(state: NetworkState, frames: jax.Array) -> Reading:
        repaired, logits = networks.apply(state.variables, frames)
        chances = nn.sigmoid(jnp.asarray(logits))
        side = _choose_window(frames.shape[1:])
        means = nn.avg_pool(chances[..., None], (side, side), padding="SAME")
        expected = repaired * state.scaler.scale + state.scaler.mean
        return Reading(means.max((1, 2, 3)), chances, expected)

    return frame_by_frame(fit, read)


def _choose_window(shape: tuple[int, ...]) -> int:
    """Returns the mean filter's side, which is odd so that the filter is centred."""
    side = round(_WINDOW * math.sqrt(math.prod(shape)))
    if side % 2 == 0:
        side += 1
    return max(_LEAST_WINDOW, side)


def ssim(first: jax.Array, second: jax.Array) -> jax.Array:
    """Computes the structural similarity round each pixel, of pictures from 0 to 1."""
    products = jnp.stack([first, second, first**2 + second**2, first * second])
    mean_1, mean_2, mean_squares, mean_product = smooth(products, _SSIM_SIGMA)
    luminance = (2 * mean_1 * mean_2 + _SSIM_MEANS) / (mean_1**2 + mean_2**2 + _SSIM_MEANS)
    variances = mean_squares - mean_1**2 - mean_2**2
    covariance = mean_product - mean_1 * mean_2
    return luminance * (2 * covariance + _SSIM_VARIANCES) / (variances + _SSIM_VARIANCES)


def focal_loss(logits: jax.Array, masks: jax.Array) -> jax.Array:
    """Computes each pixel's cross-entropy, discounted where it is already right."""
    return optax.sigmoid_focal_loss(logits, masks.astype(logits.dtype), gamma=_FOCUS)
