"""The parts of the default for logs, each against a formula or a plain loop."""

import itertools

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from jaxad.detectors.logs import shapes
from jaxad.detectors.logs.cleaning import Recent, clean, fit_sensors
from jaxad.detectors.logs.covering import choose_prototypes
from jaxad.detectors.logs.curves import add_curves
from jaxad.detectors.logs.discovery import find_states, locate
from jaxad.detectors.logs.layout import Layout, Running
from jaxad.detectors.logs.meters import Dials, Meter, read_meters
from jaxad.detectors.logs.modes import find_split
from jaxad.detectors.logs.relations import fit_relations
from jaxad.detectors.logs.sequences import as_host_batch
from jaxad.detectors.logs.stacking import stack_alike

ROWS = 1000
IS_FIRST = np.arange(ROWS) == 0
IS_ON = np.arange(ROWS) % 200 < 140
TWO_SENSORS = Layout((False, False), has_calendar=False)


def converted(meters, *columns, steps=None):
    rows = np.column_stack(columns).astype("f4")
    steps = np.ones(len(rows), "f4") if steps is None else np.float32(steps)
    read = read_meters(
        meters, Dials.none(meters), jax.numpy.asarray(rows), steps, IS_FIRST[: len(rows)]
    )
    return np.asarray(read[1])


@pytest.mark.parametrize(
    ("readings", "rates"),
    [
        ([10, 12, 15, 0, 1], [2, 3, 3, 1]),  # a reset
        ([10, 12, 6, 0, 1], [2, 2, 2, 1]),  # one that a logger has averaged
        ([10, 12, 0, 16, 17], [2, 2, 2, 1]),  # a glitch to zero
        ([10, 12, 999, 16, 17], [2, 2, 2, 1]),  # and one upwards
        ([10, 12, np.nan, 18, 18], [2, np.nan, 3, 0]),  # a missing reading, and a standstill
        ([10, 12, 11, 10, 9, 8, 7], [2, 2, 2, 2, -1, -1]),  # it goes on falling
    ],
)
def test_a_counter_gives_its_rate_through_resets_and_glitches(readings, rates):
    found = converted((Meter(0, 8192, largest=8),), readings)[:, 0]
    np.testing.assert_array_equal(found, [np.nan, *rates])


def test_a_late_row_has_the_rate_for_a_usual_interval():
    assert converted((Meter(0, 8192, largest=8),), [0, 2, 8], steps=[1, 1, 3])[1:, 0].tolist() == [
        2,
        2,
    ]


def test_an_angle_is_measured_from_its_centre_its_leader_or_its_last_reading():
    meters = (Meter(0, 360, centre=0), Meter(1, 360), Meter(2, 360, centre=5, leader=1))
    found = converted(meters, [350, 10], [355, 15], [2, 10])
    np.testing.assert_array_equal(found, [[-10, np.nan, 2], [10, 20, -10]])


def test_each_regression_is_the_ridge_solution_without_the_sensors_own_curves(rng):
    load = rng.normal(size=ROWS)
    rows = np.column_stack([load, np.tanh(load), -load]) + 0.1 * rng.normal(size=(ROWS, 3))
    relations = fit_relations(as_host_batch(rows))
    inputs = add_curves((rows - relations.scaler.mean) / relations.scaler.scale, 5)
    centred = inputs - inputs.mean(0)
    penalties = np.tile([1e-3 + 0.3 / ROWS, *[1e-3 + 3 / ROWS] * 4], 3)
    for sensor in range(3):
        others = np.arange(15) // 5 != sensor
        design = centred[:, others]
        gram = design.T @ design / ROWS + np.diag(penalties[others])
        wanted = np.zeros(15)
        wanted[others] = np.linalg.solve(gram, design.T @ centred[:, 5 * sensor] / ROWS)
        np.testing.assert_allclose(relations.weights[0, :, sensor], wanted, atol=1e-4)


def test_errors_spread_far_less_with_the_load_than_the_noise_does(rng):
    load = rng.uniform(0, 1, 5 * ROWS)
    rows = np.column_stack([load, load + (0.02 + 0.1 * load) * rng.normal(size=len(load))])
    batch = as_host_batch(rows)
    errors = fit_relations(batch).measure(batch)[1][:, 1]
    noise = rows[:, 1] - load
    assert noise[load > 0.8].std() > 3 * noise[load < 0.2].std()
    assert errors[load > 0.8].std() < 1.5 * errors[load < 0.2].std()


def test_updated_relations_have_the_moments_of_all_the_rows(rng):
    rows = rng.normal(size=(ROWS, 2)) + np.arange(ROWS)[:, None] / ROWS
    first = fit_relations(as_host_batch(rows[:750]))
    both = fit_relations(as_host_batch(rows[750:]), first, share=0.25)
    inputs = add_curves((rows - first.scaler.mean) / first.scaler.scale, 5)
    np.testing.assert_allclose(both.moments.covariance[0], np.cov(inputs.T, bias=True), atol=1e-5)


def test_a_shapes_score_is_that_of_a_plain_search(rng):
    rows = np.sin(np.arange(400.0) / 5)[:, None] + 0.1 * rng.normal(size=(400, 1))
    learnt = shapes.fit_shapes(as_host_batch(rows[:300]), [0], 32)
    tail = shapes.Tail.empty(learnt)
    score = jax.jit(shapes.judge_shapes)(learnt, tail, as_host_batch(rows[300:]))[1][-1, 0]

    scaled = (rows[:, 0] - rows[:300].mean()) / rows[:300].std()
    distances = []
    for number, length in enumerate(shapes.LENGTHS):
        window = scaled[-length:]
        steps = np.abs(np.diff(window))
        sizes = np.log(np.array([window.std(), steps.mean(), steps.max()]) + 0.1)
        statistics = [window.mean(), window.min(), window.max(), *sizes]
        points = window.repeat(2).reshape(16, -1).mean(1)
        outline = (points - window.mean()) / (window.std() + 0.1)
        for library, seen in (learnt.statistics, statistics), (learnt.outlines, outline):
            scales, prototypes, usual = (part[0, number] for part in library)
            distances.append(cdist([seen * scales], prototypes).min() + 0.1 * usual)
    assert score == pytest.approx(np.prod(distances) ** (2 / 8), rel=0.02)


def test_prototypes_cover_a_rare_cluster_and_are_none_of_the_points(rng):
    points = np.vstack([rng.normal(size=(ROWS, 3)), rng.normal(50, 1, (4, 3))])
    prototypes = choose_prototypes(points, points[:0], 16)
    assert cdist(points[-4:], prototypes).min(1).max() < 5
    assert cdist(points, prototypes).min() > 1e-3


def test_only_a_lone_sensor_or_one_that_repeats_is_judged_by_its_shape(rng):
    rows = rng.normal(size=(ROWS, 3))
    assert shapes.choose_sensors(rows[:, :1]) == [0]
    assert shapes.choose_sensors(rows) == []
    rows[:, 2] += 5 * np.sin(np.arange(ROWS) / 5)
    assert shapes.choose_sensors(rows) == [2]


def on_and_off(rng, is_on=IS_ON):
    return (is_on[:, None] * [50, 20] + rng.normal(size=(ROWS, 2))).astype("f4")


def test_stops_that_come_back_are_a_mode(rng):
    np.testing.assert_array_equal(find_split(TWO_SENSORS, on_and_off(rng)), IS_ON)


@pytest.mark.parametrize(
    "is_on",
    [np.arange(ROWS) // 100 != 4, np.arange(ROWS) % 4 > 0, np.arange(ROWS) % 300 > 2],
    ids=["once", "flickering", "rare"],
)
def test_what_happens_once_or_for_moments_is_no_mode(is_on, rng):
    assert find_split(TWO_SENSORS, on_and_off(rng, is_on)) is None


def test_a_switch_that_moves_nothing_is_no_mode(rng):
    assert find_split(TWO_SENSORS, np.column_stack([IS_ON, rng.normal(size=ROWS)])) is None


def test_a_command_decides_the_mode_against_the_sensors(rng):
    layout = Layout((False, False, True), has_calendar=False)
    rows = np.column_stack([on_and_off(rng), IS_ON]).astype("f4")
    states = find_states(layout, rows, IS_FIRST, 0)
    rows[50:100, :2] = 0
    modes = locate(layout, states, rows, rows, IS_FIRST).mode
    np.testing.assert_array_equal(modes == modes[0], IS_ON)


def test_the_users_rule_decides_the_mode_where_the_sensors_have_no_levels(rng):
    layout = Layout((False, False), False, running=Running(0, ">", 0.5))
    rows = rng.normal(size=(ROWS, 2)).astype("f4")
    states = find_states(layout, rows, IS_FIRST, 0)
    state = locate(layout, states, rows, rows, IS_FIRST).state
    np.testing.assert_array_equal(states.is_running[state], rows[:, 0] > 0.5)


def press(phase, rng):
    angle = 2 * np.pi * phase
    rows = np.column_stack([np.sin(angle), np.cos(angle)])
    return (rows + 0.01 * rng.normal(size=rows.shape)).astype("f4")


@pytest.mark.parametrize("length", [25, 25.3])
def test_a_cycle_is_found_and_followed_from_any_phase(length, rng):
    states = find_states(TWO_SENSORS, press(np.arange(ROWS) / length, rng), IS_FIRST, 0)
    rows = press(np.arange(ROWS) / length + 0.4, rng)
    state = locate(TWO_SENSORS, states, rows, rows, IS_FIRST).state
    assert len(states.mode) == 25
    assert np.abs(rows - states.mean[state]).max() < 2 * np.pi / length


def test_a_column_of_numbers_starts_each_cycle_whatever_its_length(rng):
    lengths = rng.integers(20, 31, 50)
    numbers = np.repeat(np.arange(50), lengths)[:ROWS]
    phase = np.concatenate([np.arange(length) / length for length in lengths])[:ROWS]
    rows = np.column_stack([press(phase, rng), numbers]).astype("f4")
    layout = Layout((False, False, True), False, cycle_feature=2)
    states = find_states(layout, rows, IS_FIRST, 0)
    state = locate(layout, states, rows, rows, IS_FIRST).state
    assert not state[1:][np.diff(numbers) > 0].any()
    assert np.quantile(np.abs(state / len(states.mode) - phase), 0.9) < 0.1


def test_noise_and_a_drift_have_no_states(rng):
    rows = rng.normal(size=(ROWS, 2)).astype("f4")
    assert find_states(TWO_SENSORS, rows, IS_FIRST, 0) is None
    assert find_states(TWO_SENSORS, rows.cumsum(0), IS_FIRST, 0) is None


def cleaned(history, rows):
    sensors = fit_sensors(history.astype("f4"), IS_FIRST, np.zeros(history.shape[1]))
    return jax.jit(clean)(sensors, Recent.none(sensors), rows.astype("f4"), IS_FIRST)[1]


def test_a_missed_sensor_fails_for_a_while_and_one_beyond_its_range_for_good(rng):
    rows = rng.normal(size=(ROWS, 2))
    rows[100:] = np.nan, np.inf
    is_failing = cleaned(rng.normal(size=(ROWS, 2)), rows).failures > 0
    assert np.flatnonzero(is_failing[:, 0]).tolist() == list(range(112, 120))
    assert np.flatnonzero(is_failing[:, 1]).tolist() == list(range(112, ROWS))


def test_a_value_that_is_sent_on_change_stands_and_a_lost_one_does_not(rng):
    level = np.round(rng.normal(0, 0.4, ROWS).cumsum())
    sent = np.where(np.diff(level, prepend=np.inf), level, np.nan)
    lost = np.where(rng.random(ROWS) < 0.5, rng.normal(size=ROWS), np.nan)
    history = np.column_stack([sent, lost])
    rows = np.full((ROWS, 2), np.nan)
    rows[0] = 40, 40
    result = cleaned(history, rows)
    assert (result.values[:, 0] == 40).all() and not result.failures[:, 0].any()
    assert result.is_drawn[10:, 1].all()


def test_gaps_are_drawn_about_the_mean_that_the_other_readings_give(rng):
    mixing = rng.normal(size=(5, 5))
    history, rows = rng.normal(size=(2, ROWS, 5)) @ mixing
    rows[::2, [1, 3]] = np.nan
    drawn = cleaned(history, rows).values[::2, [1, 3]]

    seen = history[:, [0, 2, 4]]
    weights = np.linalg.lstsq(seen, history[:, [1, 3]])[0]
    errors = drawn - rows[::2, [0, 2, 4]] @ weights
    usual = np.cov((history[:, [1, 3]] - seen @ weights).T)
    np.testing.assert_allclose(np.cov(errors.T), usual, atol=0.2 * usual.max())


def test_cleaning_in_blocks_changes_nothing(rng):
    history, rows = rng.normal(size=(2, ROWS, 3)).astype("f4")
    sensors = fit_sensors(history, IS_FIRST, np.zeros(3))
    rows = np.resize(rows, (1025, 3))
    rows[490:540] = rows[490:540].round()
    rows[505:530, 0] = np.nan
    blocks, whole = (
        jax.jit(clean)(sensors, Recent.none(sensors), rows[:count], np.arange(count) == 0)[1]
        for count in (1024, 1025)
    )
    assert blocks.failures.any()
    for part, expected in zip(blocks, whole, strict=True):
        np.testing.assert_allclose(part, expected[:-1], atol=1e-5)


def test_a_machine_at_rest_is_not_taken_for_a_coarser_logger(rng):
    history = IS_ON[:, None] * rng.normal(50, 1, (ROWS, 2))
    np.testing.assert_array_equal(cleaned(history, history).values, history.astype("f4"))


def test_stacking_pads_with_zeros_in_any_order():
    trees = [{"a": np.ones((1, 2)), "b": None}, {"a": np.ones((2, 1)), "b": (np.int32(3),)}]
    for order in itertools.permutations(range(2)):
        stacked = stack_alike([trees[number] for number in order])
        first = order.index(0)
        assert stacked["a"][first].tolist() == [[1, 1], [0, 0]]
        assert stacked["b"][0][first] == 0 and stacked["b"][0].sum() == 3
