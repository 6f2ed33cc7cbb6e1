import pandas as pd
import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text, bytes, a frame or an array to a file, and gives its path."""

    def save(content, name="table.csv", **options):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            content.to_netcdf(path := path.with_suffix(".nc"), **{"engine": "h5netcdf"} | options)
        return path

    return save
