"""Lists and structs in Parquet and in data frames are read as those of JSON lines are."""

import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import jaxad
from jaxad.data.formats.tables import read_table, table_of
from jaxad.kinds import samples_of
from tests.plant import SENSORS, pump, read

NESTED = pd.DataFrame(
    {
        "flow": [1.5, 2.5, 3.5],
        "axes": [[1.0, 2.0], None, [3.0]],
        "oil": [{"level": 4.0, "at": [5.0]}, {"level": None, "at": [6.0]}, None],
    }
)
FLAT = pd.DataFrame(
    {
        "flow": [1.5, 2.5, 3.5],
        "axes.0": [1, np.nan, 3],
        "axes.1": [2, np.nan, np.nan],
        "oil.level": [4, np.nan, np.nan],
        "oil.at.0": [5, 6, np.nan],
    }
)


def test_parquet_json_and_data_frames_agree(tmp_path):
    NESTED.to_parquet(tmp_path / "a.parquet")
    NESTED.to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    with_arrow_types = pd.read_parquet(tmp_path / "a.parquet", dtype_backend="pyarrow")
    tables = [*map(read_table, tmp_path.iterdir()), table_of(NESTED), table_of(with_arrow_types)]
    for table in tables:
        pd.testing.assert_frame_equal(table.frame, FLAT, check_like=True)


def test_maps_decimals_and_bytes(tmp_path):
    columns = {
        "tags": pa.array([[("a", 1.0), ("b", 2.0)], [("b", 3.0)]], pa.map_(pa.string(), "f8")),
        "price": [decimal.Decimal("1.500"), decimal.Decimal("2.250")],
        "mode": [b"run", b"\xff"],
    }
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    expected = {"tags.a": [1, np.nan], "tags.b": [2.0, 3], "price": [1.5, 2.25]}
    frame = read_table(tmp_path / "a.parquet").frame
    pd.testing.assert_frame_equal(frame.drop(columns="mode"), pd.DataFrame(expected))
    assert frame["mode"][0] == "run"


def test_a_waveform_in_each_row_is_left_out_with_the_cause(tmp_path):
    pump().assign(wave=list(np.zeros((60, 5000)))).to_parquet(tmp_path / "a.parquet")
    samples = read(tmp_path / "a.parquet")[0]
    assert samples.preprocessing.names == SENSORS and "4,096 values" in samples.left_out["wave"]


@pytest.mark.parametrize("cell_type", [list, tuple, np.array])
def test_a_model_scores_lists_as_it_does_columns(cell_type):
    flat = pump()[SENSORS]
    nested = pd.DataFrame({"x": [cell_type(row) for row in flat.to_numpy()]})
    np.testing.assert_array_equal(samples_of(nested).data, samples_of(flat).data)
    scores = [jaxad.fit(rows, method="knn").score(rows) for rows in (flat, nested)]
    np.testing.assert_array_equal(*scores)
