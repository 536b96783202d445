import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.simulated.habits import FAULT, HISTORY, simulate_habit
from jaxad.report.decimation import extremes

SENSOR = "$$x$$</script><img src=x>"
UNITS = ["<b>north</b>", "</script><i>"]
TIMELINE = """Bokeh.documents.map(each => each.get_model_by_name("timeline")).filter(Boolean)
    .flatMap(({start, end}) => [start, end])"""
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def log_of(seed, rows, start):
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    times = pd.Timestamp(start) + pd.to_timedelta(np.arange(rows) // 2, unit="min")
    frame = pd.DataFrame(values + 50, columns=[SENSOR, "flow", "speed"])
    return frame.assign(time=times, pump=np.resize(UNITS, rows))


@pytest.fixture(scope="module")
def model():
    request = jaxad.data.Request(unit="pump")
    return jaxad.fit(log_of(0, 4000, "2024-05-01"), method="mahalanobis", request=request)


@pytest.fixture(scope="module")
def report(model, tmp_path_factory):
    log, path = log_of(1, 2000, "2024-05-03"), tmp_path_factory.mktemp("report") / "report.html"
    log.loc[1200::2, SENSOR] += 10
    log.loc[151:251:2, [SENSOR, "flow", "speed"]] = 50  # calm, so that one row is a whole event
    log.loc[201, "flow"] -= 30
    model.report(log, path)
    return path, model.events(log)


@pytest.mark.slow
def test_the_page_leads_with_the_events_and_keeps_names_as_text(report, opened):
    path, events = report
    with opened(path) as page:
        first, second, third = page.locator("h2").all_inner_texts()[:3]
        assert (first, second) == ("Events", "Which units need attention")
        assert f"unit {UNITS[0]}: {SENSOR} 9" in third and "(high)" in third
        assert page.locator(".scroll").evaluate_all(
            "all => all.every(t => t.scrollWidth <= t.clientWidth)"
        )
        assert page.locator(".events tr[data-start]").count() == len(events)
        assert page.locator("b, i, img:not([src^='data:'])").count() == 0
        text = page.inner_text("body")
        assert "lasting fault or a new normal" in text and "aims at" not in text
        page.locator("summary", has_text="Event").first.click()
        drawn = page.locator("details[open] .chart canvas").first
        page.wait_for_function("canvas => canvas.width > 500", arg=drawn.element_handle())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.slow
def test_the_time_axis_zooms_by_dragging_and_by_a_click_on_an_event(report, opened):
    path, events = report
    with opened(path) as page:
        whole, chart = page.evaluate(TIMELINE), page.locator(".chart").nth(1)
        chart.scroll_into_view_if_needed()
        box = chart.bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 60, steps=5)
        page.mouse.up()
        zoomed = page.evaluate(TIMELINE)
        assert whole[0] < zoomed[0] and 0.15 < np.ptp(zoomed) / np.ptp(whole) < 0.3
        chart.locator(".bk-tool-icon-reset").click()
        assert page.evaluate(TIMELINE) == whole
        page.locator(".events tbody tr", has=page.locator("th:text-is('1')")).click()
        start, end = pd.to_datetime(page.evaluate(TIMELINE), unit="ms")
        assert start < events.start[0] <= events.end[0] < end < start + pd.Timedelta("4h")


@pytest.mark.slow
def test_a_close_up_holds_the_readings_and_what_was_expected(report, opened):
    columns = """Bokeh.documents.flatMap(each => [...each.all_models])
        .filter(model => model.data?.seen?.some(value => value > 58))
        .map(({data}) => [[...data.x], [...data.seen], [...data.expected]])[0]"""
    with opened(report[0]) as page:
        times, seen, expected = np.array(page.evaluate(columns))
    written = log_of(1, 2000, "2024-05-03")[::2].set_index("time")[SENSOR]
    written.iloc[600:] += 10
    assert len(times) > 300
    np.testing.assert_allclose(seen, written[pd.to_datetime(times, unit="ms")], atol=1e-4)
    np.testing.assert_allclose(expected, 50, atol=0.5)


@pytest.mark.slow
def test_the_worst_cycle_is_drawn_over_usual_ones(opened, tmp_path):
    history, new = (log.rename(columns={"force": SENSOR}) for log in simulate_habit("cycle", 0))
    model = jaxad.fit(history)
    model.report(new, tmp_path / "report.html")
    line = """name => {
        const {data} = Bokeh.documents.map(each => each.get_model_by_name(name))
            .find(Boolean).data_source;
        const plain = values => Array.from(values, x => x.length ? plain(x) : x);
        return [plain(data.row), plain(data.reading)];
    }"""
    with opened(tmp_path / "report.html") as page:
        odd, usual, learnt = (page.evaluate(line, name) for name in ("odd", "usual", "learnt"))
        assert page.locator("h3", has_text=f"The worst cycle of {SENSOR}").count() == 1
        assert "worst cycle is orange, over 10 usual cycles" in page.inner_text("body")
        assert page.locator("img:not([src^='data:'])").count() == 0

    stretches = np.lib.stride_tricks.sliding_window_view(new[SENSOR], 40)
    errors = np.abs(stretches - np.array([odd[1], *usual[1]])[:, None]).max(-1)
    assert errors.min(1).max() < 1e-4
    odd_start, *usual_starts = errors.argmin(1)
    assert FAULT.start <= HISTORY + odd_start <= FAULT.stop - 30
    assert len(set(usual_starts)) == 10
    (event,) = model.events(new).itertuples()
    is_in_event = new.time.between(event.start, event.end)
    assert not any(is_in_event[start : start + 40].any() for start in usual_starts)
    assert {start % 40 for start in usual_starts} == {odd_start % 40}
    assert all(rows == list(range(1, 41)) for rows in [odd[0], learnt[0], *usual[0]])
    means = history[SENSOR].to_numpy().reshape(-1, 40).mean(0)
    np.testing.assert_allclose(learnt[1], np.roll(means, -odd_start), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 20])
def test_a_page_without_events_opens(model, opened, tmp_path, rows):
    model.report(log_of(1, rows, "2024-05-03").assign(**{SENSOR: 50, "flow": 50}), tmp_path / "r")
    with opened((tmp_path / "r").rename(tmp_path / "r.html")) as page:
        assert "No events" in page.inner_text("body")


@pytest.mark.slow
def test_a_million_rows_take_under_5_mb(model, tmp_path):
    log = log_of(1, 10**6, "2024-05-03")
    log.loc[np.arange(10**6) % 50_000 < 5_000, [SENSOR, "flow", "speed"]] += 6
    model.report(log, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


@pytest.mark.slow
def test_the_most_overlays_keep_the_page_under_5_mb(tmp_path):
    rows = np.arange(70_000)
    noise = np.random.default_rng(0).normal(0, 0.05, (len(rows), 3))
    waves = np.sin(2 * np.pi * rows[:, None] / 600 + np.arange(3)) + noise
    log = pd.DataFrame(waves, columns=list("abc"), index=pd.to_datetime(rows, unit="s"))
    model = jaxad.fit(log[:4000], method="mahalanobis")
    log[rows % 3000 > 2600] += 3
    model.report(log[4000:], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_bytes()
    assert page.count(b"The worst cycle of") == 20
    assert len(page) < 5e6


def test_thinning_keeps_the_extremes_of_every_stretch(rng):
    values = rng.normal(size=100_000)
    spikes = np.arange(500, 100_000, 1000)
    values[spikes] = np.resize([50, -50], len(spikes))
    chosen = extremes(values, 1000, events=np.array([[20_000, 30_000]]))
    assert len(chosen) <= 1002 and (np.diff(chosen) > 0).all()
    assert {0, 99_999, *spikes} <= set(chosen)
