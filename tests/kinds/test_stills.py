"""Stills: telling them from a video, and what then differs. All but one test are simulated."""

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import roc_auc_score

import jaxad
from jaxad import InputError
from jaxad.data import Camera, read_samples
from jaxad.data.simulated.stills import simulate_stills
from jaxad.data.simulated_receiver import simulate_days
from jaxad.features.likeness import measure_likeness
from tests.data.formats.test_camera_files import save_flir

SHAPE = (30, 40)
HEALTHY = simulate_stills(0, [""] * 120, SHAPE)


def are_stills(frames):
    return measure_likeness(len(frames), frames.__getitem__).are_stills


def write(folder, pictures, names=None):
    """In hundredths of a degree."""
    folder.mkdir(parents=True)
    for number, picture in enumerate(pictures):
        name = names[number] if names else f"{number:03d}"
        Image.fromarray(np.uint16(100.0 * picture)).save(folder / f"{name}.png")
    return folder


def test_unrelated_pictures_are_stills_also_when_sorted_by_site():
    assert are_stills(HEALTHY) and are_stills(HEALTHY[:20])
    assert are_stills(HEALTHY[np.argsort(HEALTHY.mean((1, 2)))])
    assert are_stills(np.concatenate([HEALTHY[:60], 2 * HEALTHY[60:, ::-1].clip(20) + 9]))


def test_videos_are_not_stills(rng):
    for plant in "AB":
        assert not are_stills(np.concatenate([d.frames for d in simulate_days(0, [False], plant)]))
    warming = np.linspace(0, 5, 500)[:, None, None] + rng.normal(0, 0.3, (500, *SHAPE))
    assert not are_stills(warming)
    assert not are_stills(np.zeros((20, 4, 4))) and not are_stills(HEALTHY[:3])


@pytest.mark.slow
def test_real_footage_is_a_video(real_data):
    assert read_samples(real_data / "ped2" / "train" / "01").preprocessing.stills is False


@pytest.mark.parametrize(
    ("names", "has_times"),
    [
        ([f"IR_20240501_12{n:02d}00" for n in range(20)], True),
        ([f"IR_202405{n + 1:02d}_120000" for n in range(20)], True),
        ([f"IR_20240501_12{n // 2:02d}00_{'ab'[n % 2]}" for n in range(20)], False),
        (["spare", *(f"IR_20240501_12{n:02d}00" for n in range(19))], False),
    ],
)
def test_stills_may_have_times_share_one_or_lack_one(tmp_path, recwarn, names, has_times):
    folder = write(tmp_path / "stills", HEALTHY[:20], names)
    samples = read_samples(folder)
    assert samples.preprocessing.stills and len(samples) == 20
    assert (samples.times is not None) == has_times == (not recwarn.list)
    if not has_times:
        with pytest.raises(InputError, match="time"):
            read_samples(folder, Camera(stills=False))


def test_a_still_on_its_side_is_named(tmp_path):
    folder = write(tmp_path / "stills", [*HEALTHY[:19], HEALTHY[19].T])
    with pytest.warns(jaxad.DataWarning, match=r"1 of 20 frames .* stretched: 019\.png"):
        read_samples(folder)


def test_only_stills_may_differ_in_size(tmp_path):
    cut = [picture[number % 3 :] for number, picture in enumerate(HEALTHY[:5])]
    folder = write(tmp_path / "stills", cut)
    assert read_samples(folder).preprocessing.shape == (29, 40)
    with pytest.raises(InputError, match="is 40x"):
        read_samples(folder, Camera(stills=False))


@pytest.mark.slow
def test_the_command_says_so_and_a_flag_overrules_it_both_ways(jaxad_command, tmp_path):
    stills = write(tmp_path / "stills", HEALTHY)
    (day,) = simulate_days(0, [False])
    video = write(tmp_path / "video", day.frames / 2)
    for data, flags, is_said in [
        (stills, [], True),
        (stills, ["--config.frames.stills=false"], False),
        (video, [], False),
        (video, ["--config.frames.stills=true"], True),
    ]:
        outcome = jaxad_command("fit", data, "--out", tmp_path / "m", "--method", "stills", *flags)
        assert outcome.status == 0 and ("as stills" in outcome.err) == is_said
        assert ("With 90% confidence" in outcome.err) == (is_said and data == stills)
    outcome = jaxad_command("fit", stills, "--out", tmp_path / "m", "--config.look_alikes=9")
    model = jaxad.load(tmp_path / "m")
    assert (model.method, model.options["look_alikes"]) == ("stills", 9)


def test_a_method_with_a_memory_takes_them_as_a_video_at_its_usual_size(tmp_path):
    samples = read_samples(write(tmp_path / "stills", simulate_stills(0, [""] * 12)))
    camera = samples.preprocessing
    assert camera.size == (120, 160)
    assert camera.traits.choose_method([]) == "stills"
    assert camera.traits.choose_method(["epochs"]) == "forecast"
    for name, stays in [("forecast", False), ("patchcore", True)]:
        method = jaxad.detectors.METHODS[name]
        kept, _ = camera.for_method(name, method, method.defaults(), samples)
        assert (kept.stills, kept.size) == (stays, (64, 88))
        assert kept.accepts(camera) and kept.inputs(samples).frame_shape == (64, 88)


@pytest.mark.slow
def test_arrays_of_any_size_are_scored_each_alone():
    model = jaxad.fit([p[n % 2 :] for n, p in enumerate(HEALTHY)], kind="frames")
    new = simulate_stills(1, ["", "hot room", "", "overheated"], (60, 80))
    assert model.method == "stills" and model.decide(new).tolist() == [0, 1, 0, 1]
    np.testing.assert_allclose(model.score_all(new[::-1])[::-1], model.score(new), rtol=1e-3)
    assert model.explain(new).shape == new.shape


@pytest.mark.slow
def test_events_and_maps_give_degrees(jaxad_command, tmp_path):
    new = simulate_stills(1, ["", "hot room", ""], SHAPE)
    new[0, 3:6, 33:36] = 61
    for name, pictures in [("history", HEALTHY), ("new", new)]:
        (tmp_path / name).mkdir()
        for number, picture in enumerate(pictures):
            save_flir(tmp_path / name / f"{number}.jpg", picture)
    jaxad_command("fit", tmp_path / "history", "--out", tmp_path / "m")

    events = jaxad_command("events", tmp_path / "m", tmp_path / "new").table
    assert events["start"].tolist() == events["end"].tolist() == ["0.jpg", "1.jpg"]
    pattern = r"^([a-z ]+) ([\d.]+) °C \(expected ([\d.]+) °C\)$"
    places, seen, expected = events["readings"].str.extract(pattern).to_numpy().T
    assert places.tolist() == ["top right", "whole picture"]
    np.testing.assert_allclose(seen.astype(float), [61, np.median(new[1])], atol=0.5)
    np.testing.assert_allclose(expected.astype(float), [new[0, 0, 39], np.median(HEALTHY)], atol=2)

    flags = ["--maps", tmp_path / "maps", "--report", tmp_path / "report.html"]
    assert jaxad_command("score", tmp_path / "m", tmp_path / "new", *flags).status == 0
    with Image.open(tmp_path / "maps" / "0.jpg.map.png") as heat_map:
        assert "Worst place: 61.0 °C" in heat_map.text["Description"]
    assert "top right 61 °C" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_watcher_takes_stills_in_any_order_of_time(tmp_path):
    model = jaxad.fit(write(tmp_path / "history", HEALTHY))
    names = ["IR_20240501_120000_a", "IR_20240501_120000_b", "spare"]
    folder = write(tmp_path / "new", simulate_stills(1, ["hot room"] * 3, (24, 32)), names)
    feed = model.preprocessing.feed(jaxad.data.Request())
    arrivals = feed.arrivals(folder)
    assert len({arrival.sequence for arrival in arrivals}) == 3
    assert all(model.assess(feed.read(arrival)).is_alarm.all() for arrival in arrivals)


@pytest.mark.slow
def test_refine_and_fit_remove_the_same_faults(monkeypatch):
    kinds = np.resize(["hot room", *[""] * 9, "overheated", *[""] * 9], 200)
    history = simulate_stills(2, np.random.default_rng(0).permutation(kinds), SHAPE)
    is_fault = np.random.default_rng(0).permutation(kinds) != ""
    keep = jaxad.refine(history, kind="frames").refinement.keep
    assert not keep[is_fault].any() and keep[~is_fault].mean() > 0.9

    chosen = []
    method = jaxad.detectors.METHODS["stills"]

    def record(key, training, target):
        chosen.append(training.is_normal)
        return method.threshold_strategy(key, training, target)

    monkeypatch.setitem(
        jaxad.detectors.METHODS, "stills", method._replace(threshold_strategy=record)
    )
    jaxad.fit(history, kind="frames", refine=True)
    np.testing.assert_array_equal(chosen[0], keep)


@pytest.mark.slow
def test_real_modules_in_a_folder_need_no_flags(jaxad_command, real_data, tmp_path):
    modules = np.load(real_data / "thermal-stills" / "solar-modules.npz")
    healthy = modules["normal"]
    write(tmp_path / "history", healthy[:2000])
    write(tmp_path / "new" / "normal", healthy[2000:])
    write(tmp_path / "new" / "abnormal", modules["anomaly"][500:])
    fitted = jaxad_command("fit", tmp_path / "history", "--out", tmp_path / "m")
    assert "With 90% confidence" in fitted.err
    table = jaxad_command("score", tmp_path / "m", tmp_path / "new").table
    is_fault = table["id"].str.startswith("abnormal")
    assert roc_auc_score(is_fault, table["score"]) > 0.9
    assert (table["decision"][~is_fault] == "anomaly").mean() < 0.012
