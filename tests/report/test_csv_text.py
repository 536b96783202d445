import io

import numpy as np
import pandas as pd
import pytest

from jaxad.report.csv_text import write_csv


@pytest.mark.parametrize("columns", [None, ["float"]])
def test_every_type_of_column_is_written_as_pandas_writes_it(columns):
    times = pd.to_datetime(["2024-05-01 10:00:00.5", None, "2024-05-02 00:00:00.0"])
    table = pd.DataFrame(
        {
            "float": [0.1 + 0.2, np.nan, 1e-7],
            "text, quoted": ['say "no"', None, "two\nlines"],
            "mixed": [1, "größe \udce9", None],
            "flag": [True, False, True],
            "count": pd.array([1, None, -3], "Int64"),
            "time": times,
            "zoned": times.tz_localize("UTC"),
            "span": times - times[0],
            "unit": pd.Categorical([2, None, 1]),
            "nothing": None,
        }
    )
    table = table[columns] if columns else table
    stream = io.StringIO()
    write_csv(table, stream)
    assert stream.getvalue() == table.to_csv(index=False, lineterminator="\n")


def test_scores_are_written_as_pandas_writes_them(rng):
    any_bits = rng.integers(0, 2**32, 20_000, np.uint32).view(np.float32)
    usual = np.exp(rng.uniform(-12, 18, 50_000))
    edges = [0, -0.0, 1, -3, 1e-3, 1e-4, 1e5, 1e6, 1e16, np.inf, np.nan]
    scores = np.concatenate([any_bits[np.isfinite(any_bits)], usual, edges], dtype=np.float32)
    words = pd.Categorical.from_codes(rng.integers(-1, 2, len(scores)), ["normal", "anomaly"])
    table = pd.DataFrame({"id": np.arange(len(scores)) - 5, "score": scores, "decision": words})
    write_csv(table, stream := io.StringIO())
    assert stream.getvalue().split("\n") == table.to_csv(index=False, lineterminator="\n").split(
        "\n"
    )
