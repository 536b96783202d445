"""The DensityAD paper's table 2: what a frame loses when it is made smaller."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from scipy import ndimage

from jaxad.core.errors import InputError, check_positive
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.video.footage import SIMULATED, Footage, load_footage
from jaxad.features.resizing import resize
from jaxad.report.page import Section

_WINDOW = 7  # the side of SSIM's square, as scikit-image has it
_STABILIZERS = (0.01, 0.03)  # K1 and K2 of Wang et al. (2004), as shares of the range


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(sides=min(config.sides, default=0), most_frames=config.most_frames)
    plants = load_footage(config)
    for plant in plants:
        shortest = min(plant.video.frame_shape)
        if shortest <= max(*config.sides, _WINDOW):
            raise InputError(
                f"config.frames.size is {plant.video.frame_shape}, and must be larger than each of "
                f"config.sides, {config.sides}, and than SSIM's window of {_WINDOW}"
            )

    def trial(plant: Footage, seed: int) -> Iterator[Result]:
        drawn = np.random.default_rng(seed).permutation(len(plant.video))[: config.most_frames]
        chosen = np.sort(drawn)
        span = float(np.ptp([(frame.min(), frame.max()) for frame in _read(plant, chosen)]))
        if not span:
            raise InputError(f"{plant.name}: all its pixels are equal")
        table = plant.table.iloc[chosen]
        for side in dict.fromkeys(config.sides):
            losses = pd.DataFrame(measure_loss(frame, side, span) for frame in _read(plant, chosen))
            samples = {
                "id": table["id"].to_numpy(),
                "label": table["label"].to_numpy(),
                "score": losses["MSE"].to_numpy(),
            }
            measured = {str(name): float(mean) for name, mean in losses.mean().items()}
            yield Result(plant.name, f"{side} by {side}", seed, measured, samples)

    return Experiment(
        "DensityAD: what smaller frames lose",
        [] if config.data.path else [SIMULATED],
        [each for plant in plants for each in for_each_seed(seeds, plant.name, trial, plant)],
        _summarize,
    )


def _read(plant: Footage, positions: np.ndarray) -> Iterator[np.ndarray]:
    """Yields one frame at a time, since a thousand of them need not fit in memory."""
    for position in positions:
        yield np.asarray(plant.video.frames[np.array([position])][0], float)


def measure_loss(frame: np.ndarray, side: int, span: float) -> dict[str, float]:
    """Compares a frame with itself, shrunk to a square and grown back. `span` is the data range."""
    restored = resize(resize(frame, (side, side)), frame.shape)
    error = float(np.mean((frame - restored) ** 2))
    with np.errstate(divide="ignore"):  # a frame that loses nothing has an infinite ratio
        ratio = float(10 * np.log10(np.divide(span**2, error)))
    return {"MSE": error, "SSIM": structural_similarity(frame, restored, span), "PSNR": ratio}


def structural_similarity(first: np.ndarray, second: np.ndarray, span: float) -> float:
    """Computes the SSIM of Wang et al. (2004), as a mean over every square that fits inside.

    >>> picture = np.arange(81.0).reshape(9, 9)
    >>> round(structural_similarity(picture, picture, 80), 6)
    1.0
    """
    inside = slice(_WINDOW // 2, -(_WINDOW // 2))

    def local_mean(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, _WINDOW)[inside, inside]

    first_mean = local_mean(first)
    second_mean = local_mean(second)
    means_product = first_mean * second_mean
    squared_means = first_mean**2 + second_mean**2
    unbiased = _WINDOW**2 / (_WINDOW**2 - 1)
    covariance = unbiased * (local_mean(first * second) - means_product)
    variances = unbiased * (local_mean(first**2 + second**2) - squared_means)
    for_level, for_structure = (span * np.array(_STABILIZERS)) ** 2
    level = (2 * means_product + for_level) / (squared_means + for_level)
    structure = (2 * covariance + for_structure) / (variances + for_structure)
    return float(np.mean(level * structure))


def _summarize(metrics: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
        table = rows.pivot_table("value", ["dataset", "method"], "metric", sort=False)
        return table.rename_axis(index=["plant", "size"], columns=None)

    text = (
        "Means over the frames, each shrunk by area and grown back linearly. MSE is in the pixels' "
        "unit squared, and PSNR in decibels. SSIM and PSNR take the range of all those frames."
    )
    return [section_with_spread("What each size loses", metrics, tabulate, text=text, digits=4)]
