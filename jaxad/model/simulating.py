"""Made-up days that resemble a camera's, to share in place of its frames."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from PIL import Image

from jaxad.core import progress
from jaxad.core.errors import InputError, check_choice, check_positive
from jaxad.core.samples import Samples
from jaxad.core.writing import check_vacant, writing, writing_folder
from jaxad.data.formats.own_files import check_output_folder
from jaxad.detectors import density
from jaxad.detectors.video.variational import Simulator, variational
from jaxad.features import Video
from jaxad.features.resizing import resize
from jaxad.kinds import Request, samples_of
from jaxad.kinds.frames import Camera
from jaxad.report.csv_text import write_csv
from jaxad.store.checkpoints import kept_below

SIMULATORS: dict[str, Callable[..., Any]] = {"density": density, "variational": variational}
_PHASES = ("start", "middle", "end")


def simulate(
    data: Any,
    out: str | Path,
    *,
    method: str = "density",
    days: int = 10,
    temperature: float = 0.7,
    seed: int = 0,
    preprocessing: Camera | None = None,
    request: Request = Request(),
    checkpoints: str | Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Learns from frames, and writes made-up days that resemble them, as `jaxad simulate` does.

    Args:
        data: a folder of frames, a `Video` or `Samples`.
        out: a new folder, for float TIFFs and their `manifest.csv`.
        method: `density` draws from DensityAD's flow, and `variational` from a variational LSTM.
        days: how many to write.
        temperature: lower is tamer.
        seed: for everything random.
        preprocessing: as for `fit`.
        request: likewise.
        checkpoints: likewise.
        **options: for the method's factory.

    Returns:
        The manifest: each frame's `file` and `label`.

    References:
        Estievenart, Patra and Ben Taieb, 2025. Risk-Based Thresholding for Reliable Anomaly
        Detection in Concentrated Solar Power Plants.
    """
    check_choice("method", method, SIMULATORS)
    for name in options:
        check_choice(f"an option of {method}", name, SIMULATORS[method].__kwdefaults__ or ())
    model = SIMULATORS[method](**options)
    key = jax.random.key(seed)
    out = Path(out).expanduser()
    camera = preprocessing or Camera(stills=False)
    samples = data if isinstance(data, Samples) else samples_of(data, camera, request)
    check_simulation(Path(samples.source), out, days, temperature)
    video = samples.preprocessing.inputs(samples.data)
    real = video.sequences()
    rows: list[tuple[str, int]] = []
    order = np.resize(np.random.default_rng(seed).permutation(len(real)), days)
    with writing_folder(out) as folder, kept_below(checkpoints, (method, options, seed), video):
        draw, labels = _learn(key, model, video, samples.labels, temperature)
        with progress.bar("Drawing", days) as meter:
            for number, day in enumerate(real[i] for i in order):
                padded = np.resize(day, max(map(len, real)))  # so that it compiles once
                drawn = np.asarray(draw(jax.random.fold_in(key, number), padded))[: len(day)]
                names = _write_day(folder, samples, day, number, drawn)
                rows += zip(names, labels[day], strict=True)
                meter.update()
        manifest = pd.DataFrame(rows, columns=["file", "label"])
        with writing(folder / "manifest.csv") as stream:
            write_csv(manifest, stream)
    return manifest


def check_simulation(source: Path, out: Path, days: int, temperature: float) -> None:
    check_output_folder(out, source)
    check_positive(days=days, temperature=temperature)
    check_vacant(out)


def _learn(
    key: jax.Array, model: Any, video: Video, labels: np.ndarray | None, temperature: float
) -> tuple[Callable[[jax.Array, np.ndarray], jax.Array], np.ndarray]:
    """`(key, a real day's frame numbers) -> frames`, and the label of each that it would draw."""
    known = np.zeros(len(video), int) if labels is None else labels
    if isinstance(model, Simulator):
        from jaxad.data.receiver_rules import phases_of  # it loads scikit-learn

        phases = phases_of(video)[:, None] == _PHASES
        is_unlabelled = np.full(len(video), labels is None)
        conditions = np.column_stack([known, is_unlabelled, phases]).astype(np.float32)
        trained = model.fit(key, video, conditions)
        roll_out = model.roll_out
    else:
        trained = model.fit(key, video, known).trained
        roll_out = model.stream.roll_out
        conditions = None
        known = np.zeros_like(known)  # the flow knows normal frames alone

    def draw(key: jax.Array, day: np.ndarray) -> jax.Array:
        given = None if conditions is None else conditions[day]
        return roll_out(trained, key, video.elapsed[day], given, temperature)

    return draw, known


def _write_day(
    folder: Path, samples: Samples, day: np.ndarray, number: int, drawn: np.ndarray
) -> list[str]:
    """As float TIFFs. The times are a real day's, moved to the days after the last real one."""
    if not np.isfinite(drawn).all():
        raise InputError("the drawn frames diverged. Lower --temperature, or train for more epochs")
    names = [f"simulated_{number:04d}/{frame:06d}.tiff" for frame in range(len(day))]
    if samples.times is not None and samples.sequence is not None:
        date, last_date = (np.datetime64(samples.sequence[i]) for i in (day[0], -1))
        shift = last_date - date + number + 1
        stamps = np.datetime_as_string(samples.times[day] + shift, "ms", "UTC")
        names = [f"simulated_{stamp.replace(':', '-')}.tiff" for stamp in stamps]
    for name, frame in zip(names, drawn, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        Image.fromarray(resize(frame, samples.preprocessing.shape)).save(folder / name)
    return names
