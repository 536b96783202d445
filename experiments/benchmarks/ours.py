"""jaxad's side of each benchmark."""

import functools
import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import sensor_files
import workloads as work
from workloads import Timed

import jaxad
from jaxad import detectors, usdr
from jaxad.core import compiling, parallel
from jaxad.core.detector import fit_members, score_members
from jaxad.core.subsets import Subsets
from jaxad.features import Clips, Video
from jaxad.training import Schedule

_KEY = jax.random.key(0)


def log_mel() -> Timed:
    folder = work.clip_files()[0].parent
    return lambda: float(jaxad.data.read_clips(folder).frames.mean(dtype=float))


def usdr_pca() -> Timed:
    clips = Clips.of(list(work.spectrograms()))
    pca = detectors.pca(components=work.COMPONENTS, standardize=False)
    return lambda: work.precision(usdr.usdr_scores(_KEY, pca, clips))


def refine() -> Timed:
    """With a cut-off, or it would stop: a clip's hundred copies look like a group of faults."""
    folder = work.clip_files()[0].parent
    command = [sys.executable, "-m", "jaxad", "refine", str(folder), "--cutoff=3"]

    def run() -> float:
        table = pd.read_csv(io.BytesIO(subprocess.check_output(command)))
        return work.precision(table["score"])

    return run


def usdr_mimii(epochs: int = work.MIMII_EPOCHS) -> Timed:
    """The paper's case I for one unit, by the command, which also writes its models and report."""
    options = [f"--config.data.path={work.labelled_folder()}", "--config.cases=I"]
    command = [sys.executable, "-m", "jaxad", "run", "usdr_mimii", *options]

    def run() -> float:
        with tempfile.TemporaryDirectory() as workdir:
            settings = [f"--config.ae.epochs={epochs}", f"--workdir={workdir}"]
            subprocess.run([*command, *settings], stdout=sys.stderr, check=True)
            metrics = pd.read_csv(f"{workdir}/metrics.csv")
        return float(metrics.query("metric == 'average_precision'")["value"].mean())

    return run


usdr_mimii_short = functools.partial(usdr_mimii, epochs=1)


def score_log() -> Timed:
    out, log = work.SCRATCH / "scores.csv", sensor_files.readings(work.LOG_ROWS, has_times=True)
    command = [sys.executable, "-m", "jaxad", "score", sensor_files.model(has_times=True), log]

    def run() -> Callable[[], float]:
        subprocess.run([*map(str, command), f"--out={out}"], stderr=subprocess.DEVNULL, check=True)
        return lambda: pd.read_csv(out)["score"].count().item()

    return run


def _autoencoders(
    rows: np.ndarray, hidden: Any, members: int, seen_by: int, steps: int, batch: int
) -> Timed:
    member = detectors.autoencoder(
        hidden=hidden, epochs=1, steps_per_epoch=steps, batch_size=batch, standardize=False
    )
    subsets = Subsets.from_masks(work.trained_on(len(rows), members, seen_by))
    return lambda: float(usdr.fit_ensemble(_KEY, member, rows, subsets).residuals.mean())


def turbofan_ae() -> Timed:
    return _autoencoders(work.engine_rows(), *work.TURBOFAN)


def mimii_ae() -> Timed:
    return _autoencoders(work.fan_rows(), *work.MIMII)


def matmul_peak() -> Timed:
    """Its quality is this machine's rate, in GFLOP/s."""
    import timeit

    matrix, product = jnp.ones((2048, 2048)), jax.jit(jnp.matmul)
    return lambda: (
        2
        * 2048**3
        / 1e9
        / min(
            timeit.repeat(lambda: product(matrix, matrix).block_until_ready(), number=1, repeat=40)
        )
    )


class _PyodsAutoencoder(nn.Module):
    """Batch norm and ReLU after every layer but the last."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        features = x.shape[-1]
        is_frozen = not self.is_mutable_collection("batch_stats")
        for width in (*work.EOPT_HIDDEN, *work.EOPT_HIDDEN[-2::-1]):
            x = nn.relu(nn.BatchNorm(is_frozen, momentum=0.9)(nn.Dense(width)(x)))
        return nn.Dense(features)(x)


def ten_seeds() -> Timed:
    train, test, auroc = work.eopt()
    optimizer = optax.chain(optax.add_decayed_weights(1e-5), optax.adam(1e-3))
    detector = detectors.reconstruction(
        _PyodsAutoencoder(), optimizer, Schedule(1, work.EOPT_BATCH)
    )

    def run() -> float:
        keys = jax.random.split(_KEY, work.SEEDS)
        everything = Subsets.everything(len(train), work.SEEDS)
        states = fit_members(detector, keys, train, everything)
        return float(np.mean([auroc(scores) for scores in score_members(detector, states, test)]))

    return run


def one_row() -> Timed:
    train, test, auroc = work.eopt()
    hidden = (*work.EOPT_HIDDEN, *work.EOPT_HIDDEN[-2::-1])
    score = jax.jit(jaxad.fit(train[:5000], method="ae", hidden=hidden, epochs=1).score)
    return lambda: functools.partial(auroc, np.array([float(score(row)) for row in test]))


def fleet() -> Timed:
    from jaxad.kinds import Request

    log = work.fleet_log()
    return lambda: float(
        jaxad.fit(log, method="multiscale", request=Request(unit="unit"))
        .state["detector"]
        .alarm_limits.mean()
    )


_PAPER: dict[str, Any] = {
    "context": work.CONTEXT,
    "latent": 128,
    "lstm_width": 128,
    "lstm_layers": 4,
}


def _forecast_trainer(epochs: int) -> tuple[Any, Video]:
    from jaxad.detectors.video.forecast import forecaster_trainer
    from jaxad.nets.context import ContextEncoder
    from jaxad.nets.forecaster import Forecaster

    network = functools.partial(
        Forecaster,
        design="paper",
        latent=128,
        summarize=ContextEncoder(128, 4, adds_times=True),
        carries_code=False,
    )
    train = forecaster_trainer(network, work.CONTEXT, 0, epochs, Schedule(1, 8), 1e-3, 1e-5)
    return train, Video.of(work.pictures(work.FRAMES, work.SIDE))


def _forecast_scorer(video: Video) -> Callable[[Any], float]:
    from jaxad.detectors.video.signals import SHARED_SIGNALS, Standards
    from jaxad.detectors.video.streaming import VideoState

    detector = detectors.forecast(design="paper", score="frame", guard=False, **_PAPER)
    rest = None, Standards.neutral(video.frame_shape, 1 + len(SHARED_SIGNALS))

    def mean_squared_error(trained: Any) -> float:
        scores = jaxad.score_all(detector, jax.device_put(VideoState(trained, *rest)), video)
        return float(scores.mean() * trained.scaler.scale**2 / work.SIDE**2)

    return mean_squared_error


def forecast_epoch() -> Timed:
    train, video = _forecast_trainer(epochs=1)
    return lambda: functools.partial(_forecast_scorer(video), train(_KEY, video, None))


def forecast_scoring() -> Timed:
    initialize, video = _forecast_trainer(epochs=0)
    return functools.partial(_forecast_scorer(video), initialize(_KEY, video, None))


def glow_step() -> Timed:
    from jaxad.flows import Glow
    from jaxad.training import loop, steps

    glow, optimizer = Glow((64, 64, 1)), optax.adam(1e-4)
    pictures = work.pictures(work.GLOW_BATCH, 64)[..., None]
    context = jnp.ones((work.GLOW_BATCH, 16, 16))

    def loss(variables: Any, batch: jax.Array, _: bool) -> tuple[jax.Array, Any]:
        distribution: Any = glow.apply(variables, context)
        return -distribution.log_prob(batch) / 64**2, {}

    initial = compiling.on_host(jax.jit(glow.init))(jax.random.key(0, impl="rbg"), context)
    first = steps.start(optimizer, parallel.stack([initial]))
    take_steps = loop.compiled_steps(first.variables)
    counts = np.ones(1, np.int32)
    rates = np.ones(1, np.float32)

    def run() -> Callable[[], float]:
        state = first
        for _ in range(work.GLOW_STEPS):
            state = take_steps(loss, optimizer, state, pictures[None, None], counts, rates)
        variables = jax.block_until_ready(state.variables)
        return lambda: float(steps.evaluate(loss, variables, pictures[None]).mean())

    return run
