"""Each refusal that names a remedy, and that remedy at work on the same input."""

import ast
import io
import re
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fdfm as bf

pytestmark = pytest.mark.filterwarnings("ignore:while reading")
WIDE = "date,3,12,120\n2020-01-31,1.5,1.25,1\n2020-02-28,0.5,2,2.125\n2020-03-31,0.25,0.75,3\n"
LONG = pd.read_csv(io.StringIO(WIDE)).melt("date", var_name="term", value_name="rate")
HOURS = pd.DataFrame({"time": pd.date_range("2023-01-02", periods=72, freq="h"), "load": range(72)})
DAYS = pd.DataFrame({"ds": pd.date_range("2023-01-02", periods=21), "y": range(21)})
MAP = xr.DataArray(
    np.arange(72.0).reshape(3, 2, 3, 4),
    {"year": [2001, 2002, 2003], "depth": [0, 9], "y": [1, 2, 3], "x": [1, 2, 3, 4]},
    name="heat",
)
LINES = MAP.isel(depth=0, y=0, drop=True)


def each(table, **labels):
    ((name, values),) = labels.items()
    tables = [table.assign(**{name: x}) for x in values]
    tables[1].iloc[:, -2] += 1
    return pd.concat(tables)[[name, *table]]


def several_in_a_zip():
    with ZipFile(content := io.BytesIO(), "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, WIDE)
    return content.getvalue()


# The file, its options, the words that the error has, and the options that it leaves to the user.
REFUSALS = {
    "day or month": (
        "d,1,2\n01/02/2020,1,2\n01/03/2020,3,4\n01/04/2020,5,6\n",
        {},
        "day/month",
        {},
    ),
    "a wrong order": (
        WIDE.replace("2020-01-31", "31/01/2020"),
        {"dayfirst": False},
        "no one order",
        {"dayfirst": True},
    ),
    "an expiry": (
        WIDE.replace("3,12,120", "01/07/2020,01/08/2021,01/09/2022").replace("2020-0", "2019-0"),
        {},
        "expiry",
        {},
    ),
    "a comma": ("t\t1\t2\n1\t1,234\t987\n2\t2,345\t12\n", {}, "decimal mark", {}),
    "a point": ("t\t1\t2\n1\t1.234\t987\n2\t2.345\t12\n", {}, "decimal mark", {}),
    "a gap code": (WIDE.replace(",2,", ",-999,"), {}, "code for a gap", {}),
    "a word": (
        WIDE.replace("0.75", "0.7x"),
        {},
        "'0.7x' as a number.*column '12'",
        {"missing": ["0.7x"], "columns": [3, 120]},
    ),
    "an odd header": (
        WIDE.replace("3,12,120", "3M,DFF,10Y"),
        {},
        "'DFF' names no",
        {"columns": ["3M", "10Y"], "grid": [3, 0, 120]},
    ),
    "two units": (
        WIDE.replace("3,12,120", "3M,12,10Y"),
        {},
        "different units",
        {"columns": ["3M", "10Y"], "grid": [3, 12, 120]},
    ),
    "hundredths": (
        WIDE.replace("3,12,120", "Z050Y,Z100Y,Z200Y"),
        {},
        "hundredths",
        {"grid": [0.5, 1, 2]},
    ),
    "no header": (WIDE.split("\n", 1)[1], {}, "no header", {"grid": [3, 12, 120]}),
    "a far year": (WIDE.replace("2020-03", "2202-03"), {}, "too irregular", {}),
    "two columns of values": (LONG.assign(other=1.5), {}, "is long", {"value": "rate"}),
    "a series for each": (each(LONG, bank="ab"), {}, r"each bank \(a, b\)", {}),
    "a series for each, wide": (
        each(LONG.pivot(index="date", columns="term", values="rate").reset_index(), bank="ab"),
        {},
        "each bank",
        {},
    ),
    "a key first": (each(LINES.to_pandas().T.reset_index(), land="ab"), {}, "no times", {}),
    "a surface": (
        each(LONG, k=[1, 2]),
        {"position": "term", "value": "rate"},
        "more than one value",
        {"by": "k", "position": ["k", "term"]},
    ),
    "two series to cut": (
        HOURS.assign(price=1.5),
        {"period": "day"},
        "from load, price",
        {"value": "load"},
    ),
    "a time twice": (
        each(HOURS, area="NS"),
        {"period": "day", "value": "load"},
        "no clock change",
        {"by": "area", "where": {"area": "S"}},
    ),
    "days as a day": (DAYS, {"period": "day"}, "do not make curves", {"period": "week"}),
    "one value a day": (
        each(DAYS, unique_id="ab"),
        {"by": "unique_id"},
        "one 'y' for each time",
        {},
    ),
    "Japanese": (
        HOURS.rename(columns={"load": "東京の需要"}).to_csv(index=False).encode("cp932"),
        {"value": "東京の需要"},
        "encoding=",
        {"encoding": "cp932"},
    ),
    "exposures alone": (
        LONG.assign(n=9, rate=range(9)),
        {"exposures": "n"},
        "values too",
        {"value": "rate"},
    ),
    "two variables": (xr.merge([LINES, LINES.rename("salt")]), {}, "several variables", {}),
    "a wrong variable": (LINES, {"value": "par"}, "no variable 'par'", {}),
    "four dimensions": (MAP, {}, "surfaces three", {}),
    "names on an axis": (
        MAP.isel(y=0, drop=True).assign_coords(depth=["top", "bed"]),
        {},
        "no positions",
        {},
    ),
}


def spelt_out(message):
    """Each option that a message gives with its value."""
    value = r"\[[^\]]*\]|\{[^}]*\}|'[^']*'|True|False"
    found = re.findall(rf"(?<!check )\b([a-z]+)=({value})", message)
    return [(name, ast.literal_eval(text)) for name, text in found if "..." not in text]


@pytest.mark.parametrize(("content", "options", "words", "chosen"), REFUSALS.values(), ids=REFUSALS)
def test_each_remedy_works(content, options, words, chosen, saved):
    path = saved(content)
    with pytest.raises(bf.InputError, match=words) as refusal:
        bf.read_curves(path, **options)
    assert all(f"{name}=" in str(refusal.value) for name in chosen)
    remedies = [*chosen.items(), *(x for x in spelt_out(str(refusal.value)) if x[0] not in chosen)]
    assert remedies
    for name, value in remedies:
        curves = bf.read_curves(path, **options | {name: value})
        assert curves.sizes["time"] in (2, 3) and curves.count() >= 4


@pytest.mark.parametrize(
    ("source", "option"),
    [
        *(
            (LINES, x)
            for x in [
                {"sheet": 0},
                {"encoding": "cp1252"},
                {"decimal": ","},
                {"dayfirst": True},
                {"position": "y"},
                {"value": "salt"},
            ]
        ),
        *(
            (np.ones((3, 4)), x)
            for x in [{"time": "t"}, {"where": {"a": 1}}, {"by": "a"}, {"value": "a"}]
        ),
        *(
            (HOURS, x)
            for x in [{"sheet": 0}, {"encoding": "cp1252"}, {"decimal": ","}, {"dayfirst": True}]
        ),
        (WIDE, {"sheet": "rates"}),
    ],
    ids=lambda x: next(iter(x)) if isinstance(x, dict) else type(x).__name__,
)
def test_an_option_that_would_do_nothing_is_refused(source, option, saved):
    source = saved(source) if isinstance(source, str) else source
    with pytest.raises(bf.InputError, match=f"{next(iter(option))}=") as refusal:
        bf.read_curves(source, **option)
    assert "drop" in str(refusal.value)
    assert bf.read_curves(source).sizes["time"] == 3


@pytest.mark.parametrize("option", [{"where": {"sex": 1}}, {"time": "t"}, {"by": "sex"}])
def test_a_dimension_that_an_array_lacks_is_refused(option):
    with pytest.raises(bf.InputError, match="choose from year, x"):
        bf.read_curves(LINES, **option)


def test_an_archive_of_two_tables_is_to_be_unpacked(saved, tmp_path):
    path = saved(several_in_a_zip(), "both.zip")
    with pytest.raises(bf.InputError, match=r"a\.csv, b\.csv.*unpack"):
        bf.read_curves(path)
    assert bf.read_curves(ZipFile(path).extract("b.csv", tmp_path)).shape == (3, 3)


def test_files_without_dates_are_to_be_named_by_them(saved):
    texts = ["age,rate\n60,0.1\n70,0.2\n", "age,rate\n60,0.3\n70,0.4\n"]
    with pytest.raises(bf.InputError, match="put the date in its name"):
        bf.read_curves(list(map(saved, texts, ["a.csv", "b.csv"])))
    assert list(bf.read_curves(list(map(saved, texts, ["a2001.csv", "b2002.csv"])))["time"]) == [
        2001,
        2002,
    ]


def test_a_fit_says_where_the_readers_option_goes():
    with pytest.raises(bf.InputError, match=r"value=.*Give that to read_curves"):
        bf.FDFM(1).fit_em(LONG.assign(other=1.5))
