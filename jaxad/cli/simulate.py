"""`jaxad simulate`: made-up days that resemble a camera's, to share in place of its frames."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from PIL import Image

from jaxad import progress
from jaxad.cli.common import (
    check_outside_data,
    request_of,
    resumable,
    say_what_was_read,
    with_reading_options,
)
from jaxad.config import config_for
from jaxad.data import Camera, Samples, read_samples
from jaxad.data.receiver_rules import phases_of
from jaxad.detectors import density
from jaxad.detectors.video.variational import variational
from jaxad.errors import InputError, check_positive
from jaxad.features import Video
from jaxad.features.resizing import resize
from jaxad.report.csv_text import write_csv
from jaxad.writing import writing, writing_folder

_FACTORIES: dict[str, Callable[..., Any]] = {"density": density, "variational": variational}
_PHASES = ("start", "middle", "end")


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    check_outside_data(flags, flags.out)
    check_positive(days=flags.days, temperature=flags.temperature)
    factory, flags.kind = _FACTORIES[flags.method], "frames"
    options, camera = with_reading_options(
        config_for(factory, dict(factory.__kwdefaults__ or {})), flags
    )
    model = factory(**options)
    with writing_folder(flags.out) as folder, resumable(flags):
        samples = read_samples(flags.data, camera, request_of(flags))
        say_what_was_read(samples)
        key, video = jax.random.key(flags.seed), samples.data
        assert isinstance(video, Video)
        labels = np.zeros(len(video), int) if samples.labels is None else samples.labels
        if flags.method == "density":
            trained = model.fit(key, video, labels).trained
            told = None
            roll_out = model.stream.roll_out
            labels = 0 * labels  # the flow knows normal frames alone
        else:
            is_unlabelled = np.full(len(video), samples.labels is None)
            told = np.column_stack(
                [labels, is_unlabelled, phases_of(video)[:, None] == _PHASES]
            ).astype(np.float32)
            trained, roll_out = model.fit(key, video, told), model.roll_out
        days = np.split(np.arange(len(video)), np.flatnonzero(video.is_first)[1:])
        rows, longest = list[tuple[str, int]](), max(map(len, days))
        with progress.bar("Drawing", flags.days) as meter:
            for number, model_day in enumerate(
                np.resize(np.random.default_rng(flags.seed).permutation(len(days)), flags.days)
            ):
                day = days[model_day]
                padded = np.resize(day, longest)  # one compilation for days of any length
                own_key = jax.random.fold_in(key, number)
                own_told = None if told is None else told[padded]
                drawn = np.asarray(
                    roll_out(trained, own_key, video.elapsed[padded], own_told, flags.temperature)
                )
                names = _write_day(folder, samples, day, number, drawn[: len(day)])
                rows += zip(names, labels[day], strict=True)
                meter.update()
        with writing(folder / "manifest.csv") as stream:
            write_csv(pd.DataFrame(rows, columns=["file", "label"]), stream)
    progress.say(f"Wrote {len(rows)} simulated frames of {flags.days} days to {flags.out}")


def _write_day(
    folder: Path, samples: Samples, day: np.ndarray, number: int, drawn: np.ndarray
) -> list[str]:
    """As float TIFFs. The times are a real day's, moved to the days after the last real one."""
    listing, camera = samples.listing, samples.preprocessing
    assert listing is not None and isinstance(camera, Camera) and camera.shape is not None
    if not np.isfinite(drawn).all():
        raise InputError("the drawn frames diverged. Lower --temperature, or train for more epochs")
    names = [f"simulated_{number:04d}/{frame:06d}.tiff" for frame in range(len(day))]
    if listing.times is not None:
        shift = (
            np.datetime64(listing.sequence[-1])
            - np.datetime64(listing.sequence[day[0]])
            + number
            + 1
        )
        stamps = np.datetime_as_string(listing.times[day] + shift, "ms", "UTC")
        names = [f"simulated_{stamp.replace(':', '-')}.tiff" for stamp in stamps]
    for name, frame in zip(names, drawn, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        Image.fromarray(resize(frame, camera.shape)).save(folder / name)
    return names
