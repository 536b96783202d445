"""A file whole, in chunks of any size, and through `watch` gives the same scores and events."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxad
from jaxad.data.formats.tables import decoding
from tests.live.conftest import Trickle, Watched

DATES = ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%SZ"]
DIALECTS = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}]


def messy_log(pumps, rng):
    """From the 13th of a month, with a fault, empty and blank rows, a gap and a strange unit."""
    log = pumps.log[:600].copy()
    log["time"] += pd.Timestamp("2026-01-13") - log.time.min().normalize()
    log.loc[rng.integers(100, 400) :, "flow"] += 8 * log.flow.std()
    log.loc[rng.integers(100, 500) :, "time"] += pd.Timedelta(hours=9)
    log.loc[rng.choice(600, 20), "pressure"] = np.nan
    log.loc[rng.choice(600, 5), "current"] = -9999
    log.loc[rng.choice(600, 3), ["flow", "pressure", "current"]] = np.nan
    log.loc[rng.choice(600, 3), "unit"] = "pump-9"
    return log


@settings(derandomize=True, deadline=None, max_examples=8)
@given(
    seed=st.integers(0, 2**16),
    chunk_bytes=st.integers(300, 12_000),
    pipe_bytes=st.integers(300, 40_000),
    dates=st.sampled_from(DATES),
    dialect=st.sampled_from(DIALECTS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_every_way_in_gives_the_same(
    pumps, tmp_path_factory, seed, chunk_bytes, pipe_bytes, dates, dialect, encoding
):
    log = messy_log(pumps, np.random.default_rng(seed))
    path = tmp_path_factory.mktemp("log") / "log.csv"
    log.to_csv(path, index=False, date_format=dates, encoding=encoding, **dialect)
    model = pumps.model
    with warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
        whole = model.assess(path)
        with (
            mock.patch.object(decoding, "CHUNK_BYTES", chunk_bytes),
            mock.patch("jaxad.kinds.ordering.ROWS_AT_ONCE", 1),
        ):
            assert len(list(model.assess_chunks(path))) > 1
            pd.testing.assert_frame_equal(model.assess(path).table, whole.table, check_exact=True)
            pd.testing.assert_frame_equal(model.events(path), whole.events, check_exact=True)
        pipe = Trickle(path.read_bytes(), pipe_bytes)
        Watched(jaxad.watch(model, pipe, samples=True)).check_against(model, path)

    assert whole.table.time.dt.tz_localize(None).tolist() == log.time.tolist()


def test_a_log_scores_as_its_pure_function_does(pumps):
    """Which goes through neither the reader nor the loop. A blank row is NaN in both."""
    log = pumps.log[pumps.log.unit == "pump-1"].reset_index(drop=True)
    log.loc[40, ["flow", "pressure", "current"]] = np.nan
    with warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
        scores = pumps.model.predict(log).score
    rows = log[pumps.model.columns].to_numpy()
    expected = pumps.model.score(rows, log.time.to_numpy(), unit="pump-1")
    np.testing.assert_allclose(scores, expected, rtol=2e-3, atol=1e-5)
    assert np.isnan(scores[40])


def test_a_date_that_contradicts_the_rows_before_it_ends_a_stream(pumps):
    rows = pumps.log[:3].assign(time=["13/01/2026 10:00", "13/01/2026 10:10", "01/14/2026 10:00"])
    pipe = Trickle(rows.to_csv(index=False).encode(), 40)
    with pytest.raises(jaxad.InputError, match=r"line 4.*--date-order"):
        list(jaxad.watch(pumps.model, pipe))
