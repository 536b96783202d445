"""The methods of the thermal experiments, and how their scores become results."""

import collections
import functools
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import detectors, metrics, thresholds
from jaxad.core.detector import Detector, State, Stream, stream_of, streamed
from jaxad.core.errors import InputError, warn
from jaxad.data.datasets.pretrained import load_backbone
from jaxad.detectors.video import baselines
from jaxad.detectors.video.baselines import VideoScorer
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.protocol import Kept, Result
from jaxad.experiments.trained import Trained
from jaxad.experiments.video.footage import Footage
from jaxad.features import Stretch, Video
from jaxad.features.resizing import resize
from jaxad.model.model import Model
from jaxad.training import Variables


class _Baseline(NamedTuple):
    """A row of the tables: a registered detector, and its own section of `config.baselines`."""

    title: str
    method: str
    section: str = ""


_BASELINES = {
    "autoencoder": _Baseline("autoencoder", "ae"),
    "deep_svdd": _Baseline("Deep SVDD", "deep_svdd"),
    "soft_svdd": _Baseline("soft-boundary Deep SVDD", "deep_svdd", "soft_svdd"),
    "spatio_temporal": _Baseline("spatio-temporal AE", "stae"),
    "padim": _Baseline("PaDiM", "padim", "pretrained"),
    "patchcore": _Baseline("PatchCore", "patchcore", "pretrained"),
    "fastflow": _Baseline("FastFlow", "fastflow", "fastflow"),
    "cflow": _Baseline("CFlow", "cflow", "cflow"),
    "draem": _Baseline("DRAEM", "draem", "draem"),
    "reverse_distillation": _Baseline(
        "Reverse Distillation", "reverse_distillation", "reverse_distillation"
    ),
}
_TOGETHER = {"pretrained": ["padim", "patchcore"]}
OURS = {"forecast": "ForecastAD", "density": "DensityAD"}
METHODS = ("simple", "peak_speed", *_BASELINES, *_TOGETHER, *OURS)
TEST_SETUPS = {
    "middle": ["middle"],
    "start and end": ["start", "end"],
    "all": ["start", "middle", "end"],
}
_RULES = {"best F1": thresholds.best_f1, "best G-mean": thresholds.gmean_specificity}
_PAPER_SCORE = {"forecast": "frame", "density": "likelihood"}


class Fitted(NamedTuple):
    """A method that is ready to score; one of ours has its detector and state as well.

    Its `models` are named as the scores that they give.
    """

    scorer: VideoScorer
    models: Mapping[str, Kept] = MappingProxyType({})
    detector: Detector | None = None
    state: State = None


class Methods:
    """Fits a config's methods. A detector is made once, so that its compilations are reused."""

    def __init__(self, config: ConfigDict) -> None:
        if not config.methods:
            raise InputError(f"config.methods must name at least one of {', '.join(METHODS)}")
        self._config = config
        self._others = find_contenders(config, "methods", "frames", own=METHODS)
        self._contenders: dict[str, Contender] = {}

    def fit(
        self,
        method: str,
        seed: int,
        video: Video,
        variant: str = "",
        fit_keywords: dict[str, Any] | None = None,
        **changes: Any,
    ) -> Fitted:
        """`changes` to the config's options make a named `variant` of one of our methods."""
        key = jax.random.key(seed)
        if method in self._others:
            model = self._others[method].fit_model(video, seed)
            return Fitted(_make_model_scorer(method, model), {method: model})
        if method not in OURS:
            return self._fit_baseline(method, key, video)
        options = self._config[method].to_dict() | changes
        contender = self._make_contender(method, options)
        detector = contender.detector
        state = detector.fit(key, video, **(fit_keywords or {}))
        unguarded = None
        if options["guard"]:
            plain_options = options | {"guard": False, "score": _PAPER_SCORE[method]}
            unguarded = self._make_contender(method, plain_options).detector
        name = title_of(method, variant)
        scorer = _make_our_scorer(name, state, detector, unguarded)
        return Fitted(scorer, {name: Trained(contender, state)}, detector, state)

    def _make_contender(self, method: str, options: dict[str, Any]) -> Contender:
        key = repr((method, sorted(options.items())))
        return self._contenders.setdefault(key, Contender(method, "frames", options))

    def _fit_baseline(self, method: str, key: jax.Array, video: Video) -> Fitted:
        if method == "simple":
            return Fitted(baselines.simple)
        if method == "peak_speed":
            return Fitted(baselines.peak_speed(video))
        rows = [_BASELINES[name] for name in _TOGETHER.get(method, [method])]
        given = {}
        if detectors.METHODS[rows[0].method].is_pretrained:
            try:
                given["backbone"] = self._backbone
            except InputError as error:
                warn(f"left out {' and '.join(row.title for row in rows)}: {error}")
                return Fitted(lambda _: iter(()))
        models = {}
        for row in rows:
            contender = self._make_contender(row.method, self._options(row))
            models[row.title] = Trained(contender, contender.detector.fit(key, video, **given))
        return Fitted(_make_baseline_scorer(models), models)

    def _options(self, row: _Baseline) -> dict[str, Any]:
        """Returns the options that it takes, of what all baselines share and then its section."""
        settings = self._config.baselines.to_dict()
        offered = {
            **settings["training"],
            **settings,
            "weights": settings["pretrained"]["weights"],
            "most_frames": settings["pretrained"]["frames"],
            "design": self._config.forecast.design,
            "latent": self._config.forecast.latent,
            **settings.get(row.section, {}),
        }
        taken = detectors.METHODS[row.method].on("frames").defaults()
        return {name: value for name, value in offered.items() if name in taken}

    @functools.cached_property
    def _backbone(self) -> Variables:
        return load_backbone(self._config.baselines.pretrained.weights)


def title_of(method: str, variant: str = "") -> str:
    """Names one of our methods in the tables.

    >>> title_of("forecast"), title_of("density", "no gap")
    ('ForecastAD', 'DensityAD (no gap)')
    """
    return f"{OURS[method]} ({variant})" if variant else OURS[method]


def _make_model_scorer(name: str, model: Model) -> VideoScorer:
    def scorer(video: Video) -> Iterator[dict[str, baselines.ScoresAndMaps]]:
        for _, reading in model.readings(video):
            yield {name: jax.device_get((reading.score, reading.map))}

    return scorer


def _make_baseline_scorer(models: dict[str, Trained]) -> VideoScorer:
    """Scores with detectors that were fitted to one video. Several must share a backbone."""
    streams = tuple(stream_of(model.detector) for model in models.values())
    states = [model.state for model in models.values()]

    def scorer(video: Video) -> Iterator[dict[str, baselines.ScoresAndMaps]]:
        for _, outputs in streamed(_join_streams(streams), states, video):
            yield dict(zip(models, outputs, strict=True))

    return scorer


@functools.lru_cache(maxsize=16)  # more than there are baselines, so that each compiles once
def _join_streams(streams: tuple[Stream, ...]) -> Stream:
    def advance(states: list[State], memories: list[Any], stretch: Stretch) -> tuple[Any, Any]:
        first, *others = states
        # Given the very same arrays, the compiler runs the ResNet once for all.
        states = [first, *(first._replace(variables=other.variables) for other in others)]
        new_memories = []
        outputs = []
        for stream, state, memory in zip(streams, states, memories, strict=True):
            new_memory, reading = stream.advance(state, memory, stretch)
            new_memories.append(new_memory)
            outputs.append((reading.score, reading.map))
        return new_memories, outputs

    def start(states: list[State]) -> list[Any]:
        return [stream.start(state) for stream, state in zip(streams, states, strict=True)]

    return Stream(start, jax.jit(advance))


def _make_our_scorer(
    name: str, state: State, detector: Detector, unguarded: Detector | None
) -> VideoScorer:
    """Gives the detector's score, and from a pass without the guard, each of its signals alone."""

    def scorer(video: Video) -> Iterator[dict[str, baselines.ScoresAndMaps]]:
        passes = [streamed(stream_of(detector), state, video)]
        if unguarded is not None:
            passes.append(streamed(stream_of(unguarded), state, video))
        for batches in zip(*passes, strict=True):
            _, reading = batches[0]
            _, plain_reading = batches[-1]
            outputs: dict[str, Any] = {name: (reading.score, reading.map)}
            for signal, values in plain_reading.signals.items():
                has_map = unguarded is not None and signal in _PAPER_SCORE.values()
                outputs[f"{name}: {signal}"] = (values, plain_reading.map if has_map else None)
            yield outputs

    return scorer


def score_parts(
    scorer: VideoScorer, footage: Footage, *parts: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Returns each method's scores for these parts' frames, and its pixel AUROC on the test."""
    chosen = np.flatnonzero(footage.part(*parts))
    is_test = footage.part("test")
    mask_numbers = np.cumsum(is_test) - 1
    scores = collections.defaultdict(list)
    pixels: dict[str, metrics.PixelCounts] = collections.defaultdict(metrics.PixelCounts)
    start = 0
    for outputs in scorer(footage.video[chosen]):
        for name, (values, maps) in outputs.items():
            positions = chosen[start : start + len(values)]
            scores[name].append(values)
            if maps is not None and footage.masks is not None:
                is_tested = is_test[positions]
                masks = footage.masks[mask_numbers[positions[is_tested]]]
                pixels[name].add(resize(maps[is_tested], masks.shape[1:]), masks)
        start += len(positions)
    table = pd.DataFrame(
        {name: np.concatenate(batches) for name, batches in scores.items()}, chosen
    )
    return table, {name: counts.auroc() for name, counts in pixels.items() if counts.has_both}


def evaluate(
    dataset: str,
    seed: int,
    footage: Footage,
    scores: pd.DataFrame,
    pixel_areas: dict[str, float],
    is_for_thresholds: np.ndarray,
    models: Mapping[str, Kept],
) -> Iterator[Result]:
    """Yields a result for each column of `scores`. Metrics are named `measure/frames`."""
    table = footage.table.loc[scores.index]
    is_known = table["label"].isin([0, 1])
    test = table[is_known & (table["part"] == "test")]
    validation = table[is_known & is_for_thresholds[scores.index]]
    if test["label"].nunique() < 2:
        raise InputError(f"{footage.name}: its test days need normal and anomalous frames")
    groups = _group_frames(test)
    for name, values in scores.items():
        measured = {"pixel_auroc/all": pixel_areas[str(name)]} if name in pixel_areas else {}
        cuts = {}
        if validation["label"].nunique() == 2:
            for rule, find in _RULES.items():
                cuts[rule] = find(values[validation.index], validation["label"]).upper
        for group, rows in groups.items():
            group_cuts = cuts if group in TEST_SETUPS else {}
            measures = _measure(values[rows.index].to_numpy(), rows["label"].to_numpy(), group_cuts)
            measured |= {f"{measure}/{group}": value for measure, value in measures.items()}
        samples = {
            "id": test["id"].to_numpy(),
            "label": test["label"].to_numpy(),
            "score": values[test.index].to_numpy(),
            "day": test["day"].to_numpy(),
        }
        yield Result(dataset, str(name), seed, measured, samples, model=models.get(str(name)))


def _group_frames(test: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Returns the frames of each setup, month and kind of fault that has both classes."""
    groups = {name: test[test["phase"].isin(phases)] for name, phases in TEST_SETUPS.items()}
    groups["all"] = test  # a manifest may name other phases
    groups |= {f"month {month}": rows for month, rows in test.groupby("month") if month}
    for kind in sorted(set(test["fault"]) - {""}):
        groups[f"fault {kind}"] = test[(test["fault"] == kind) | (test["label"] == 0)]
    return {name: rows for name, rows in groups.items() if rows["label"].nunique() == 2}


def _measure(scores: np.ndarray, labels: np.ndarray, cuts: dict[str, float]) -> dict[str, float]:
    measured = {
        "auroc": metrics.auroc(scores, labels),
        "average_precision": metrics.average_precision(scores, labels),
    }
    for rule, cut in cuts.items():
        measured[f"accuracy at {rule}"] = float(((scores > cut) == labels).mean())
        measured[f"f1 at {rule}"] = metrics.f1(scores > cut, labels)
    return measured
