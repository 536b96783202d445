"""The ForecastAD paper's tools for a receiver's unlabelled days (its section 3.2 and appendix C).

Pixels are temperatures. What the rules give is a first pass for an expert to check, not the truth.
"""

import numpy as np
import pandas as pd
from scipy import ndimage
from sklearn.neighbors import NearestNeighbors

from jaxad.features import Video

__all__ = [
    "UNKNOWN",
    "distance_from_training",
    "label_by_rules",
    "mean_temperatures",
    "on_good_days",
    "phases_of",
    "rule_scores",
]

UNKNOWN = -1
"""The label of a frame that no rule decides."""

_PLATEAU_SHARE = 0.9  # of the day's rise, from where a frame is near its plateau
# The paper's settings of its rules.
_TEMPLATES = 5  # middle frames that R3 compares with
_PIXEL_QUANTILE = 0.95  # of the squared differences in R1 and R3
_HIGH_QUANTILE = 0.999  # of all frames, above which R1 and R3 fire
_LOW_QUANTILE = 0.01  # and below which R2 does


def mean_temperatures(video: Video) -> np.ndarray:
    """Averages each frame's pixels.

    Args:
        video: the receiver's frames, one sequence a day.

    Returns:
        `[frames]`, the mean temperatures.
    """
    return video.thumbnails(1)[:, 0]


def phases_of(video: Video) -> np.ndarray:
    """Divides each day into its warming up, its plateau and its cooling down.

    Args:
        video: the receiver's frames, one sequence a day.

    Returns:
        `[frames]` of text. It is `start` until a day first nears its plateau, `end` after it last
            does, and `middle` between.

    Examples:
        >>> day = np.array([0.0, 5, 9, 9, 9, 5, 0])[:, None, None] * np.ones((4, 4))
        >>> phases_of(Video.of(day)).tolist()
        ['start', 'start', 'middle', 'middle', 'middle', 'end', 'end']
    """
    phases = np.full(len(video), "middle")
    means = mean_temperatures(video)
    for day in video.sequences():
        steady = ndimage.median_filter(means[day], 3, mode="nearest")
        plateau = np.median(steady[steady >= np.median(steady)])
        near_plateau = steady.min() + _PLATEAU_SHARE * (plateau - steady.min())
        near = day[steady >= min(plateau, near_plateau)]
        phases[day[0] : near[0]] = "start"
        phases[near[-1] + 1 : day[-1] + 1] = "end"
    return phases


def on_good_days(
    video: Video, phases: np.ndarray, least_share: float = 0.25, least_heat: float = 0.5
) -> np.ndarray:
    """Marks the frames of days that are neither too short nor too cold.

    Args:
        video: the receiver's frames, one sequence a day.
        phases: `[frames]`, from `phases_of`.
        least_share: of the median day's frames, that a good day has.
        least_heat: of the median day's rise over the coldest frame, that its middle reaches.

    Returns:
        `[frames]`, false on days that point to a failed camera or plant.
    """
    means = mean_temperatures(video)
    days = video.sequences()
    sizes = np.array([len(day) for day in days])
    heat = np.array([np.median(means[day][phases[day] == "middle"]) for day in days]) - means.min()
    is_long = sizes >= least_share * np.median(sizes)
    is_warm = heat >= least_heat * np.median(heat)
    return np.repeat(is_long & is_warm, sizes)


def rule_scores(video: Video, phases: np.ndarray) -> pd.DataFrame:
    """Computes what each labelling rule measures. R1 to R4 are for the middle phase alone.

    `change` is the mean temperature's rise since the frame before. `R1` and `R3` are the 95th
    percentile of squared differences from that frame, and from the day's first five middle frames.
    `R2` is the mean less the day's. `R4 rows` is the largest step between rows, and `R4 columns`
    the mean vertical edge in the steps between columns.

    Args:
        video: the receiver's frames, one sequence a day.
        phases: `[frames]`, from `phases_of`.

    Returns:
        A row for each frame, with those columns; NaN where a rule does not apply.
    """
    means = mean_temperatures(video)
    rows = []
    for day in video.sequences():
        middle = day[phases[day] == "middle"]
        templates = video.frames[middle[:_TEMPLATES]]
        before = video.frames[day[:1]][0]
        for position in day:
            frame = video.frames[position[None]][0]
            row = {"change": frame.mean() - before.mean()}
            if phases[position] == "middle":
                row |= {
                    "R1": np.quantile((frame - before) ** 2, _PIXEL_QUANTILE),
                    "R2": means[position] - means[middle].mean(),
                    "R3": np.quantile(
                        (frame - templates) ** 2, _PIXEL_QUANTILE, axis=(1, 2)
                    ).mean(),
                    "R4 rows": np.abs(np.diff(frame, axis=0)).max(initial=0),
                    "R4 columns": np.abs(ndimage.sobel(np.diff(frame, axis=1), axis=1)).mean(),
                }
            rows.append(row)
            before = frame
    return pd.DataFrame(rows, columns=["change", "R1", "R2", "R3", "R4 rows", "R4 columns"])


def label_by_rules(
    video: Video,
    phases: np.ndarray,
    trend: float = 5.0,
    row_step: float | None = None,
    column_edge: float | None = None,
) -> pd.DataFrame:
    """Labels frames by the paper's rules R1 to R4 and its trend rule.

    Args:
        video: the receiver's frames, one sequence a day.
        phases: `[frames]`, from `phases_of`.
        trend: in degrees. At the start a rise beyond it is normal and such a fall is anomalous; at
            the end it is the other way round. A smaller change is `UNKNOWN`.
        row_step: R4's limit on the step between rows, which the paper does not give. By default the
            99.9th percentile, as for R1 and R3.
        column_edge: R4's limit on the edges between columns, with the same default.

    Returns:
        A row for each frame, with whether each rule fired, and `label` (1, 0 or `UNKNOWN`).

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024, section 3.2.
    """
    scores = rule_scores(video, phases)
    limits = scores.quantile(_HIGH_QUANTILE)
    right_way = scores["change"] * np.select([phases == "start", phases == "end"], [1, -1], 0)
    fired = pd.DataFrame(
        {
            "R1": scores["R1"] > limits["R1"],
            "R2": scores["R2"] < scores["R2"].quantile(_LOW_QUANTILE),
            "R3": scores["R3"] > limits["R3"],
            "R4": (scores["R4 rows"] > (row_step or limits["R4 rows"]))
            | (scores["R4 columns"] > (column_edge or limits["R4 columns"])),
            "trend": right_way < -trend,
        }
    )
    is_normal = (phases == "middle") | (right_way > trend)
    return fired.assign(label=np.select([fired.any(axis=1), is_normal], [1, 0], UNKNOWN))


def distance_from_training(contexts: np.ndarray, training_contexts: np.ndarray) -> np.ndarray:
    """Measures how far each context is from the training ones, to drop far normal frames.

    Args:
        contexts: `[frames, size]`, from the `context` of a model's readings.
        training_contexts: `[training frames, size]`, likewise.

    Returns:
        `[frames]`, the Euclidean distance to the nearest training context.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024, appendix C.
    """
    return NearestNeighbors(n_neighbors=1).fit(training_contexts).kneighbors(contexts)[0][:, 0]
