import pandas as pd
import pytest

from bayes_fdfm.read.headers import are_blank_or_totals

MARKED = ["Total", " 2002 TOTAL: ", "All ages", "Summe", "", None]
PLAIN = ["2002", "totally", "fall", "summer", "2002-01-01 00:15"]


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]", "category"])
def test_blanks_and_totals_are_found_in_any_kind_of_text(dtype):
    found = are_blank_or_totals(pd.Index(MARKED + PLAIN, dtype))
    assert found.tolist() == [True] * len(MARKED) + [False] * len(PLAIN)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([2001, None]),
        pd.Index([2001, None], "Int64"),
        pd.Index([2001, None], "int64[pyarrow]"),
        pd.Index([2001, "Total"]),
        pd.DatetimeIndex(["2001-01-01", None]),
        pd.PeriodIndex(["2001-01", None], freq="M"),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_numbers_and_dates_are_no_totals(labels):
    assert are_blank_or_totals(labels).tolist() == [False, True]
