"""From marks in a browser, through the saved file, to the samples that `update` takes."""

import csv
import shlex

import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image

import jaxad
from jaxad.events.review import FALSE_ALARM, REAL, UNDECIDED, UNMARKED, read_review
from jaxad.kinds import samples_of
from jaxad.kinds.frames import Camera

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.DataWarning")]

SENSOR = '=heat, "in" </script>'
UNITS = ['=Süd, "1" </script>', "# 2", "Total"]
NOTE = '=1+1, "so"\nstart,end,real,note\n</script><b>Größe; 1,500 '
BANDS = """Bokeh.documents.flatMap(each => [...each.all_models])
    .filter(model => model.name == "missed").flatMap(({data}) => [...data.left, ...data.right])"""
NO_STORAGE = "Storage.prototype.setItem = () => { throw new DOMException('', 'SecurityError') }"


def calm(rows):
    return pd.DataFrame(50.0, range(rows), [SENSOR, "flow", "speed"])


def noisy(rows):
    return calm(rows) + np.random.default_rng(0).normal(size=(rows, 3))


def as_fleet(log, start):
    """A row of each unit in turn, every five minutes, in Berlin's summer time."""
    times = pd.Timestamp(start) + pd.to_timedelta(5 * (log.index // 3), unit="min")
    return log.assign(
        time=times.strftime("%Y-%m-%dT%H:%M:%S+02:00"), pump=np.resize(UNITS, len(log))
    )


def event(page, number):
    return page.locator(".events tbody", has=page.locator(f"th:text-is('{number}')"))


def mark(page, number, word, note=None):
    event(page, number).get_by_label(word, exact=True).check()
    if note is not None:
        event(page, number).get_by_label("Note").fill(note)


def add_missed(page, start, end, unit=None, note=""):
    """Gives what the page finds wrong with it."""
    form = page.locator("#missed-form")
    if unit:
        form.get_by_label("Unit").select_option(label=unit)
    form.get_by_label("Start").fill(start)
    form.get_by_label("End").fill(end)
    form.get_by_label("Note").fill(note)
    form.get_by_role("button", name="Add the fault").click()
    return form.get_by_role("alert", include_hidden=True).inner_text()


def drag(page, chart, left, right, height):
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + left * box["width"], box["y"] + height)
    page.mouse.down()
    page.mouse.move(box["x"] + right * box["width"], box["y"] + height + 1, steps=4)
    page.mouse.up()


def save(page, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save the review").click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def review_of(path, model, data):
    return read_review(path, samples_of(data, model.preprocessing), None)


def marks_of(count, *stretches):
    marks = np.full(count, UNMARKED)
    for rows, verdict in stretches:
        marks[rows] = verdict
    return marks


@pytest.fixture(scope="module")
def fleet_model():
    request = jaxad.data.Request(unit="pump")
    history = as_fleet(noisy(3000), "2024-05-01")
    return jaxad.fit(history, method="mahalanobis", request=request, probes=0)


@pytest.fixture(scope="module")
def fleet():
    """Events 1 to 3 are each one unit's, and 4 to 6 have a common cause."""
    log = calm(1800)
    for rows in (slice(150, 210, 3), slice(451, 511, 3), slice(752, 812, 3), slice(1200, 1260)):
        log.iloc[rows, 0] += 20
    return as_fleet(log, "2024-05-06")


@pytest.fixture(scope="module")
def fleet_report(fleet_model, fleet, tmp_path_factory):
    fleet_model.report(fleet, path := tmp_path_factory.mktemp("fleet") / "report.html")
    return path


@pytest.fixture(scope="module")
def table_model():
    return jaxad.fit(noisy(500), method="mahalanobis")


def test_a_fleet_is_reviewed_and_the_pages_command_updates_it(
    fleet_model, fleet, opened, jaxad_command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    jaxad.save(fleet_model, "my model")
    fleet.rename(columns={"pump": "which"}).to_csv("it's new.csv", index=False)
    flags = ["--unit", "which", "--missing=-999", "--no-long", "--report", "report.html"]
    assert len(jaxad_command("events", "my model", "it's new.csv", *flags).table) == 6
    with opened(tmp_path / "report.html") as page:
        mark(page, 1, "real", NOTE)
        page.locator("[data-event='2']").get_by_label("false").check()  # below its close-up
        assert event(page, 2).get_by_label("false").is_checked()
        page.locator(".events tbody", has_text="a common cause").get_by_label("false").check()
        page.get_by_label("List each event of a common cause").check()
        page.locator(".events .member", has_text=UNITS[2]).get_by_label("real").check()
        assert not add_missed(page, "2024-05-07 17:40+02:00", "2024-05-07 16:00", UNITS[1], "N/A")
        assert not add_missed(page, "2024-05-06", "2024-05-06", UNITS[0])
        page.get_by_label("Remove missed fault 2").click()
        assert "5 of 6 events reviewed: 2 real, 3 false. 1 missed fault. Not saved" in (
            page.inner_text("#progress")
        )
        assert page.locator("b, i").count() == 0
        saved = save(page, tmp_path)
        assert f"Saved as {saved.name}" in page.inner_text("#progress")
        command = shlex.split(page.inner_text("#command"))

    marks, notes = review_of(saved, fleet_model, fleet)
    expected = marks_of(
        1800,
        (slice(150, 210, 3), REAL),
        (slice(451, 511, 3), FALSE_ALARM),
        (slice(752, 812, 3), UNDECIDED),
        (slice(1200, 1260), FALSE_ALARM),
        (slice(1202, 1260, 3), REAL),
        (slice(1501, 1514, 3), REAL),
    )
    np.testing.assert_array_equal(marks, expected)
    assert set(notes[150:210:3]) == {NOTE} and set(notes[1501:1514:3]) == {"N/A"}
    assert (notes != "").sum() == 25
    with saved.open(encoding="utf-8-sig", newline="") as stream:
        first, *_ = rows = list(csv.DictReader(stream))
    assert (first["unit"], first["note"]) == (f"'{UNITS[0]}", f"'{NOTE}")
    assert not any(cell.startswith("=") for row in rows for cell in row.values())

    assert command[:2] == ["jaxad", "update"] and "--missing=-999" in command
    outcome = jaxad_command(*command[1:])
    assert outcome.status == 0, outcome.err
    assert jaxad_command("update", "my model", "--undo").status == 0  # so something was learnt


def test_a_missed_fault_is_checked_in_the_page(fleet_report, opened):
    with opened(fleet_report) as page:
        assert "Choose the unit" in add_missed(page, "2024-05-06", "2024-05-06")
        for start, end, problem in [
            ("", "2024-05-06", "Give the fault's start"),
            ("06/05/2024", "2024-05-06", "such as 2024-05-05 22:00:00"),
            ("2024-05-06", "2024-06-31", "Write the end as a date"),
            ("2024-05-06 25:00", "2024-05-07", "Write the start as a date"),
            ("2024-05-06 10:00", "2024-05-06 09:00", "before the start"),
            ("2023-05-06", "2023-05-07", "no sample in that range"),
            ("2024-05-06 10:01", "2024-05-06 10:04", "no sample in that range"),
        ]:
            assert problem in add_missed(page, start, end, UNITS[0])
        page.get_by_role("button", name="Save the review").click()  # which would lose it
        assert "Saved" not in page.inner_text("#progress")
        assert page.locator("#missed-list li").count() == 0


def test_a_missed_fault_is_picked_on_the_timeline(
    fleet_model, fleet, fleet_report, opened, tmp_path
):
    timeline = "Bokeh.documents.map(each => each.get_model_by_name('timeline')).find(Boolean).start"
    with opened(fleet_report) as page:
        whole = page.evaluate(timeline)
        picked = []
        for chart, height in ((2, 60), (0, 65)):  # the second unit's scores, and the third lane
            page.get_by_role("button", name="Drag over the timeline").click()
            drag(page, page.locator(".chart").nth(chart), 0.85, 0.9, height)
            picked.append(page.locator("#missed-form option:checked").inner_text())
            page.get_by_role("button", name="Add the fault").click()
        titles = page.locator(".charts h3").all_inner_texts()[2:4]
        assert titles == [f"Score of unit {unit}" for unit in picked]
        assert page.evaluate(timeline) == whole and len(page.evaluate(BANDS)) == 4
        drag(page, page.locator(".chart").nth(1), 0.4, 0.6, 60)
        assert page.evaluate(timeline) > whole  # a drag zooms again
        saved = save(page, tmp_path)
    rows = np.flatnonzero(review_of(saved, fleet_model, fleet).marks == REAL)
    assert set(fleet["pump"][rows]) == set(picked)
    assert 0.8 < rows[0] / 1800 < rows[-1] / 1800 < 0.95 and 50 < len(rows) < 80


def test_marks_outlast_a_reload_and_stay_with_their_report(
    fleet_model, fleet, fleet_report, opened, tmp_path
):
    fleet_model.report(fleet[:-3], other := tmp_path / "report.html")
    with opened(fleet_report) as page:
        mark(page, 1, "real", NOTE)
        add_missed(page, "2024-05-07", "2024-05-07", UNITS[0])
        page.reload()
        assert event(page, 1).get_by_label("real").is_checked()
        assert event(page, 1).get_by_label("Note").input_value() == NOTE
        page.wait_for_function(f"{BANDS}.length == 2")
        second = page.context.new_page()
        second.goto(other.as_uri())
        assert second.inner_text("#progress") == "0 of 6 events reviewed: 0 real, 0 false."

        second.goto(fleet_report.as_uri())
        second.on("dialog", lambda dialog: dialog.accept())
        second.get_by_role("button", name="Start again").click()
        page.get_by_text("0 of 6 events reviewed").wait_for()
        assert page.locator("#missed-list li").count() == 0


def test_a_browser_without_storage_warns_before_marks_are_lost(fleet_report, opened):
    with opened(fleet_report) as page:
        page.evaluate(f"() => {{ {NO_STORAGE} }}")
        mark(page, 1, "real")
        assert "does not keep it" in page.inner_text("#progress")
        with page.expect_event("dialog") as warning:
            # Closing the tab warns too, but Chromium can crash once that closing is called off.
            page.evaluate("setTimeout(() => location.reload())")
        assert warning.value.type == "beforeunload"
        warning.value.dismiss()
        assert event(page, 1).get_by_label("real").is_checked()


def test_every_row_of_a_long_list_is_marked_also_by_keyboard(table_model, opened, tmp_path):
    table = calm(1500)
    table.iloc[5::10, 0] += np.linspace(30, 10, 150)
    table_model.report(table, tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        event(page, 1).locator("tr").first.focus()
        for key in ("Tab", "ArrowLeft", "ArrowLeft", "Tab", "a"):
            page.keyboard.press(key)
        page.get_by_role("button", name="Next events").press("Enter")
        mark(page, 150, "real")
        assert "No sample has the id" in add_missed(page, "20", "1500")
        assert not add_missed(page, "20", "22")
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Mark the rest as false").click()
        assert "150 of 150 events reviewed: 2 real" in page.inner_text("#progress")
        unlabelled = """all => all.filter(each => !each.labels.length && !each.ariaLabel).length"""
        assert page.locator("input, textarea, select").evaluate_all(unlabelled) == 0
        saved = save(page, tmp_path)
        assert page.inner_text("#command") == f'model.update(data, events="{saved.name}")'
    marks, notes = review_of(saved, table_model, table)
    expected = marks_of(1500, (slice(5, None, 10), FALSE_ALARM), ([5, 20, 21, 22, 1495], REAL))
    np.testing.assert_array_equal(marks, expected)
    assert notes[5] == "a"


def test_a_report_without_events_takes_a_missed_fault(table_model, opened, tmp_path):
    table_model.report(calm(30), tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        assert (review_of(save(page, tmp_path), table_model, calm(30)).marks == UNMARKED).all()
        add_missed(page, "3", "4", note="1,500")
        marks, notes = review_of(save(page, tmp_path), table_model, calm(30))
    assert np.flatnonzero(marks).tolist() == [3, 4] and notes[3] == "1,500"


AUTUMN = pd.date_range("2024-10-26 23:20", periods=300, freq="min", tz="Europe/Berlin")
CLOCKS = {
    "nanoseconds": pd.date_range("2024-05-06", periods=300, freq="60000000007ns"),
    "repeated times": pd.date_range("2024-05-06", periods=100, freq="3min").repeat(3),
    "a clock set back": AUTUMN.tz_localize(None),
    "seconds that count down": 60.0 * np.arange(300, 0, -1),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_saved_file_selects_just_an_events_samples(opened, tmp_path, clock):
    times = CLOCKS[clock]
    is_dated = isinstance(times, pd.DatetimeIndex)
    history = noisy(600).assign(time=pd.date_range("2024-05-01", periods=600, freq="min"))
    if not is_dated:
        history["time"] = 60.0 * np.arange(600)
    model = jaxad.fit(history, method="mahalanobis", kind="log", probes=0)
    log = calm(300).assign(time=times)
    log.iloc[211:230, 0] += 20
    model.report(log, tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        mark(page, 1, "real")
        ends = [f"{times[row]:%Y-%m-%d %H:%M}" if is_dated else str(row) for row in (30, 35)]
        assert not add_missed(page, *ends)
        saved = save(page, tmp_path)
    expected = marks_of(300, (slice(211, 230), REAL), (slice(30, 36), REAL))
    np.testing.assert_array_equal(review_of(saved, model, log).marks, expected)


def write_sound(folder, is_faulty, rng):
    for number, level in enumerate(is_faulty):
        tone = level * 0.3 * np.sin(np.arange(8000))
        soundfile.write(folder / f"-{number:02}, ü.wav", tone + rng.normal(0, 0.03, 8000), 16000)
    return folder


def write_vibration(folder, is_faulty, rng):
    signal = rng.normal(size=(len(is_faulty), 2560)) * (1 + 9 * is_faulty[:, None])
    np.savez(folder / "run.npz", signal=signal, sample_rate=25600)
    return folder / "run.npz"


VIDEO = Camera(stills=False)  # noise would be taken for stills, each its own event


def write_frames(folder, is_faulty, rng):
    """A manifest names them by absolute paths, which the page must not hold."""
    paths = [folder / f"f{number}.png" for number in range(len(is_faulty))]
    for path, level in zip(paths, is_faulty, strict=True):
        pixels = rng.normal(60, 3, (16, 16)) + 150 * level * np.eye(16)
        Image.fromarray(pixels.astype(np.uint8)).save(path)
    pd.DataFrame({"file": paths}).to_csv(folder / "list.csv", index=False)
    return folder / "list.csv"


@pytest.mark.parametrize(
    ("write", "options", "missed"),
    [
        (write_sound, {"method": "mahalanobis"}, ("-02, ü.wav", "-03, ü.wav")),
        (write_vibration, {}, ("run.npz:2", "run.npz:3")),
        (write_frames, {"method": "ae", "epochs": 1, "preprocessing": VIDEO}, ("f2.png", "f3.png")),
    ],
    ids=["sound", "vibration", "frames"],
)
def test_recordings_and_frames_go_by_their_names(opened, tmp_path, rng, write, options, missed):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
    model = jaxad.fit(write(tmp_path / "old", np.zeros(60), rng), **options)
    data = write(tmp_path / "new", np.arange(30) >= 22, rng)
    found = model.assess(data)
    found.write_report(tmp_path / "report.html")
    assert tmp_path.name not in (tmp_path / "report.html").read_text("utf-8")
    with opened(tmp_path / "report.html") as page:
        mark(page, len(found.events), "real")
        assert not add_missed(page, *missed)
        saved = save(page, tmp_path)
    first = found.samples.ids.tolist().index(found.events["start"].iloc[-1])
    assert 20 <= first < 26
    is_real = review_of(saved, model, data).marks == REAL
    assert np.flatnonzero(is_real).tolist() == [2, 3, *range(first, 30)]
    assert model.update(data, events=saved) is not model


def test_the_history_that_fit_reports_on_has_no_review(jaxad_command, tmp_path):
    noisy(300).to_csv(tmp_path / "old.csv", index=False)
    flags = ["--method=mahalanobis", "--out", tmp_path / "model", "--report", tmp_path / "r.html"]
    assert jaxad_command("fit", tmp_path / "old.csv", *flags).status == 0
    assert "Save the review" not in (tmp_path / "r.html").read_text("utf-8")
