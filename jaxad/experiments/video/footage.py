"""Video for the thermal experiments, split into days to train, validate, calibrate and test on."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, warn
from jaxad.data import receiver_rules
from jaxad.data.formats.frame_listing import Listing, list_frames
from jaxad.data.formats.frame_times import days_of, from_epochs, local_times
from jaxad.data.formats.images import read_frame
from jaxad.data.formats.stored_frames import StoredFrames
from jaxad.data.formats.tables.binary import numpy_arrays
from jaxad.data.simulated_receiver import simulate_days
from jaxad.features import Video
from jaxad.kinds.frames import Camera, read_video

SIMULATED = (
    "The days are simulated, so these figures cannot be compared with a paper's. "
    "For real frames, give --config.data.path=FOLDER."
)
_TRAINING_SHARE = 0.6  # of the days without faults
_OTHER_PARTS = ("test", "validation", "calibration")  # each needs a day at least
_PARTS_IN_TIME = ("train", "validation", "calibration", "test")
_DEPLOYED_SHARE = 1 / 3  # of the days, where the last ones are tested


class Footage(NamedTuple):
    """One camera's frames.

    Attributes:
        name: of the plant or folder.
        video: all of them.
        table: a row for each: `id`, `label`, `part`, `day`, `month`, `hour`, `phase` and `fault`.
            Frames of the part `context` are only the past of others.
        masks: `[test frames, height, width]`, the faulty pixels, if they are known.
    """

    name: str
    video: Video
    table: pd.DataFrame
    masks: np.ndarray | None

    def part(self, *names: str) -> np.ndarray:
        return self.table["part"].isin(names).to_numpy()

    def seen_by(self, other: "Footage") -> "Footage":
        """At the size of another's frames, to test what was trained on those."""
        return self._replace(video=self.video.resized(other.video.frame_shape), masks=None)


def join_plants(plants: Sequence[Footage]) -> Footage:
    """Joins all plants into one, to train on."""
    return Footage(
        " + ".join(plant.name for plant in plants),
        Video.joined([plant.video for plant in plants]),
        pd.concat([plant.table for plant in plants], ignore_index=True),
        None,
    )


def load_footage(config: ConfigDict, tests_last: bool = False) -> list[Footage]:
    """With `tests_last`, days that are not split yet get their test days after all the others."""
    camera = Camera(**config.frames)
    if not config.data.path:
        return [_simulate(config, camera, plant, tests_last) for plant in config.simulated.plants]
    path = Path(config.data.path).expanduser()
    if (path / "train").is_dir() and (path / "test").is_dir():
        return [_load_given_split(path, camera)]
    has_indexes = path.is_dir() and any(path.glob("**/*.json"))
    plants = _authors_plants(path, camera, tests_last) if has_indexes else []
    if plants:
        return plants
    listing = list_frames(path, camera.time_zone, camera.day_start)
    video, _ = read_video(listing, camera)
    table = _make_table(listing, video, camera)
    if listing.labels is None:
        video, table = _label_by_rules(path, video, table)
    return [Footage(path.stem, video, _split_by_day(path.stem, table, tests_last), None)]


def simulate_weakened_days(config: ConfigDict, strength: float, tests_last: bool) -> Footage:
    """The first simulated plant's test days, with their faults at this strength."""
    whole = _simulate(
        config, Camera(**config.frames), config.simulated.plants[0], tests_last, strength
    )
    is_test = whole.part("test")
    video = whole.video[is_test]
    kept = dataclasses.replace(
        video, pixels=np.asarray(video.frames), positions=np.arange(len(video))
    )
    return Footage(whole.name, kept, whole.table[is_test].reset_index(drop=True), None)


def _simulate(
    config: ConfigDict, camera: Camera, plant: str, tests_last: bool, strength: float = 1.0
) -> Footage:
    sizes = config.simulated
    rng = np.random.default_rng(config.seed)
    parts = rng.permutation(np.repeat(list(sizes.days), list(sizes.days.values())))
    if tests_last:
        parts = np.array(sorted(parts, key=_PARTS_IN_TIME.index))
    shape = tuple(sizes.shape)
    faulty = (parts != "train").tolist()
    days = list(simulate_days(config.seed, faulty, plant, shape, sizes.hours, strength=strength))
    frames, times, phases, faults, masks = map(np.concatenate, zip(*days, strict=True))
    lengths = [len(day.times) for day in days]
    dates = np.repeat([str(day.times[0].astype("M8[D]")) for day in days], lengths)
    part = np.repeat(parts, lengths)
    video = Video.of(frames, times, dates).resized(camera.fitted_to(shape, True).working_size)
    labels = (faults != "").astype(int)
    table = _tabulate_times(times, dates, "UTC").assign(
        id=times.astype(np.int64), label=labels, phase=phases, fault=faults, part=part
    )
    return Footage(f"simulated {plant}", video, table, masks[part == "test"])


def _load_given_split(path: Path, camera: Camera) -> Footage:
    """Loads `train/` and `test/`, with `test_labels.csv` and `test_masks.npz` beside them."""
    labels_path = path / "test_labels.csv"
    manifest = labels_path if labels_path.exists() else None
    train = list_frames(path / "train", camera.time_zone, camera.day_start)
    test = list_frames(path / "test", camera.time_zone, camera.day_start, manifest=manifest)
    if test.labels is None:
        raise InputError(f"{path / 'test'}: has no labels, in a manifest or in {labels_path}")
    part = np.repeat(["train", "test"], [len(train.files), len(test.files)])
    train_labels = np.zeros(len(train.files), int) if train.labels is None else train.labels
    times = None
    if train.times is not None and test.times is not None:
        times = np.concatenate([train.times, test.times])
    sequences = [np.char.add("train/", train.sequence), np.char.add("test/", test.sequence)]
    both = Listing(
        files=train.files + test.files,
        times=times,
        sequence=np.concatenate(sequences),
        labels=np.concatenate([train_labels, test.labels]),
        notes=None,
    )
    video, _ = read_video(both, camera)
    masks = _read_masks(path / "test_masks.npz", test)
    return Footage(path.name, video, _make_table(both, video, camera).assign(part=part), masks)


def _read_masks(path: Path, test: Listing) -> np.ndarray | None:
    """Returns `[frames, height, width]` in the listing's order, if there are masks."""
    masks = numpy_arrays(path).get("masks") if path.exists() else None
    if masks is None:
        return None
    if len(masks) != len(test.files):
        raise InputError(f"{path}: has {len(masks)} masks for {len(test.files)} test frames")
    if test.notes is None:
        return masks
    return masks[np.argsort(np.argsort(test.notes.parts[0].lines))]  # they follow the manifest


def _authors_plants(path: Path, camera: Camera, tests_last: bool) -> list[Footage]:
    from jaxad.data.datasets import builders, csp

    plants = []
    for name, entries in csp.find_plants(path).items():
        milliseconds = np.array([entry.milliseconds for entry in entries], float)
        times = from_epochs(milliseconds, in_milliseconds=True)
        dates = days_of(times, camera.time_zone, camera.day_start).astype(str)
        # A day with no listed frame is nobody's context, and need not be read.
        is_used = np.isin(dates, dates[[entry.part != csp.CONTEXT for entry in entries]])
        if not is_used.any():
            raise InputError(f"{path}: the index of {name} lists no frames")
        entries = list(itertools.compress(entries, is_used))
        times = times[is_used]
        dates = dates[is_used]
        size = camera.fitted_to(read_frame(entries[0].file).shape, True).working_size
        examples = builders.each_example(csp.Csp(entries, size))
        _, files, labels, parts = zip(*entries, strict=True)
        video = Video.of(
            StoredFrames((example["image"] for example in examples), size), times, dates
        )
        table = _make_table(
            Listing(list(files), times, dates, np.array(labels), None), video, camera
        )
        table = table.assign(part=parts)
        is_unsplit = table["part"] == ""
        if is_unsplit.any():
            split = _split_by_day(name, table[is_unsplit], tests_last)
            table.loc[is_unsplit, "part"] = split["part"]
        plants.append(Footage(name, video, table, None))
    return plants


def _tabulate_times(times: np.ndarray, dates: np.ndarray, time_zone: str) -> pd.DataFrame:
    local = local_times(times, time_zone)
    hours = (local - local.astype("M8[D]")) / np.timedelta64(1, "h")
    return pd.DataFrame({"day": dates, "month": local.astype("M8[M]").astype(str), "hour": hours})


def _make_table(listing: Listing, video: Video, camera: Camera) -> pd.DataFrame:
    if listing.times is None:
        table = pd.DataFrame(
            {"day": listing.sequence, "month": "", "hour": np.nan, "phase": "middle"}
        )
    else:
        table = _tabulate_times(listing.times, listing.sequence, camera.time_zone)
        table["phase"] = receiver_rules.phases_of(video)
    table = table.assign(id=[file.name for file in listing.files], label=listing.labels, fault="")
    if listing.notes is not None:
        for name in ("phase", "fault"):
            if column := listing.notes.find(name):
                table[name] = listing.notes.frame[column].fillna("").astype(str)
    return table


def _label_by_rules(path: Path, video: Video, table: pd.DataFrame) -> tuple[Video, pd.DataFrame]:
    if table["hour"].isna().any():
        raise InputError(f"{path}: needs labels, in a manifest or as normal and abnormal folders")
    is_good = receiver_rules.on_good_days(video, table["phase"].to_numpy())
    video = video[is_good]
    table = table[is_good].reset_index(drop=True)
    warn(
        f"{path} has no labels, so the paper's rules made them, with pixels as degrees; "
        f"{(~is_good).sum()} frames of short or cold days were dropped"
    )
    labels = receiver_rules.label_by_rules(video, table["phase"].to_numpy())["label"]
    return video, table.assign(label=labels)


def _split_by_day(name: str, table: pd.DataFrame, tests_last: bool) -> pd.DataFrame:
    """Trains on the days with the fewest faults, and deals out the others in turn.

    With `tests_last`, the last days are first set aside as the only ones to test.
    """
    faults = (table["label"] == 1).groupby(table["day"], sort=False).mean()
    if len(faults) <= len(_OTHER_PARTS):
        raise InputError(f"{name}: has {len(faults)} days or sequences, and splitting needs 4")
    dealt: Sequence[str] = _OTHER_PARTS
    if tests_last:
        faults = faults.iloc[: -round(_DEPLOYED_SHARE * len(faults))]
        dealt = [part for part in _OTHER_PARTS if part != "test"]
    days = len(faults)
    calmest = faults.sample(frac=1, random_state=0).sort_values(kind="stable").index
    wanted = round(_TRAINING_SHARE * (faults == 0).sum())
    training = np.clip(wanted, max(1, days // 4), days - len(dealt))
    parts = [*["train"] * training, *np.resize(dealt, days - training)]
    part_of_day = dict(zip(calmest, parts, strict=True))
    return table.assign(part=table["day"].map(part_of_day).fillna("test"))
