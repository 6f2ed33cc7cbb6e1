"""Any library's data frame as a pandas one."""

from typing import Any

import narwhals as nw
import pandas as pd


def as_pandas(data: Any) -> Any:
    """A frame of polars, Arrow or the like in pandas form. Anything else is left as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return data
    return frame.to_arrow().to_pandas(date_as_object=False)


def dated(frame: pd.DataFrame) -> pd.DataFrame:
    """If the rows are merely numbered and one column holds dates, those become the index."""
    dates = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return frame.set_index(dates[0]) if len(dates) == 1 and frame.index.dtype.kind == "i" else frame
