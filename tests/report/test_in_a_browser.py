"""The report as its reader meets it."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from selenium.webdriver import Keys

from bayes_fdfm.cli import main
from tests.report import browser

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not browser.is_installed() and "CI" not in os.environ, reason="Chromium is not installed"
    ),
]
HOSTILE = "</script><img src=x onerror=alert(1)>'\"\\"
FORMULA = "=<b>{{1}}</b>,"
SPIKE = 10_000


@pytest.fixture(scope="module")
def driver():
    driver = browser.start()
    yield driver
    driver.quit()


@pytest.fixture(params=[1280, 375], ids=["desktop", "phone"])
def opened(request, driver):
    return lambda folder: browser.Page(driver, folder / "report.html", request.param)


def run(folder, table, *flags):
    table.to_parquet(folder / "data.parquet", index=False)
    fast = ["--quick", "--draws", "50", "--quiet", "--out", str(folder)]
    assert main(["forecast", str(folder / "data.parquet"), *fast, *flags]) == 0
    return folder


def load(seed=0):
    """Its forecast reaches the day on which the clocks go back."""
    times = pd.date_range("2021-09-01", "2021-10-29 23:00", freq="h", tz="Europe/Berlin")
    rng = np.random.default_rng(seed)
    level, tilt = rng.normal(0, 2, (2, 59)).repeat(24, axis=1)
    values = 100 + level + (20 + tilt) * np.sin(times.hour / 4) + rng.normal(0, 1, len(times))
    return pd.Series(values, times.rename("time"))


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    values = load()
    values.iloc[-60] = SPIKE
    folder = tmp_path_factory.mktemp("hourly")
    (folder / "model.toml").write_text("n_factors = 2\n[noise]\nheavy_tails = true\n")
    flags = ["--model", str(folder / "model.toml"), "--horizon", "3", "--quantiles", "0.25"]
    return run(folder, values.rename(HOSTILE).reset_index(), *flags)


@pytest.fixture(scope="module")
def zones(tmp_path_factory):
    table = pd.concat({HOSTILE: load(1), FORMULA: 2 * load(2)}, names=["zone"]).rename("load")
    flags = ["--by", "zone", "--factors", "2", "--horizon", "2"]
    return run(tmp_path_factory.mktemp("zones"), table.reset_index(), *flags)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    """Named columns, and a scenario."""
    folder = tmp_path_factory.mktemp("panel")
    values = np.random.default_rng(0).normal(size=(40, 3)) + np.sin(np.arange(40) / 3)[:, None]
    table = pd.DataFrame(
        values, pd.RangeIndex(1981, 2021, name="year"), [HOSTILE, "image", "title"]
    )
    (folder / "given.csv").write_text("year,image\n2021,1.5\n")
    flags = ["--grid", "names", "--horizon", "2", "--given", str(folder / "given.csv")]
    (folder / "model.toml").write_text('n_factors = 1\n[loadings]\nkind = "Unsmoothed"\n')
    return run(folder, table.reset_index(), "--model", str(folder / "model.toml"), *flags)


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    cells = pd.MultiIndex.from_product([range(40), range(5), range(3)], names=["t", HOSTILE, "b"])
    t, a, b = (cells.get_level_values(i) for i in range(3))
    values = a + b * np.sin(t / 3) + np.random.default_rng(0).normal(0, 0.1, len(t))
    flags = ["--position", HOSTILE, "b", "--value", "v", "--factors", "1", "--horizon", "2"]
    table = pd.Series(values, cells, name="v").reset_index()
    return run(tmp_path_factory.mktemp("surface"), table, *flags)


def assert_shows(lines, row):
    shown = [re.findall(r"-?[\d,]*\.?\d+", line.split(": ")[1]) for line in lines[1:4]]
    numbers = [float(text.replace(",", "")) for line in shown for text in line]
    assert_allclose(numbers, row[["median", "lower", "upper", "mean"]].astype(float), rtol=6e-6)


def test_each_control_changes_its_own_charts(opened, hourly):
    page = opened(hourly)
    for control, key, changed, same in [
        ("step", Keys.RIGHT, "curve", "overTime"),
        ("position", Keys.RIGHT, "overTime", "curve"),
        ("tested", Keys.LEFT, "tested", "timeline"),
        ("factor", Keys.DOWN, "loading", "curve"),
        ("move", Keys.RIGHT, "moved", "loading"),
    ]:
        before = {name: page.drawn(name) for name in (changed, same)}
        assert all(before.values())
        page.press(control, key)
        assert page.drawn(changed) != before[changed], control
        assert page.drawn(same) == before[same], control


def test_a_hovered_value_is_the_files(opened, hourly):
    page = opened(hourly)
    table = pd.read_csv(hourly / "forecast.csv", index_col="timestamp")
    page.press("step", Keys.END)
    for name, across in [("curve", 0.1), ("timeline", 0.45), ("overTime", 0.48)]:
        lines = page.hover(name, across)
        assert_shows(lines, table.loc[lines[0]])
    assert page.hover("curve", 0.3)[0].startswith("2021-11-01")
    stamp, observed = page.hover("timeline", -0.2)
    assert_allclose(float(observed.split(": ")[1]), load()[stamp], rtol=6e-6)


def test_the_table_has_every_reading_and_is_saved_as_the_file_is(opened, hourly, tmp_path):
    page = opened(hourly)
    table = pd.read_csv(hourly / "forecast.csv")
    html = page.one("table[data-follows]").get_attribute("outerHTML")
    assert re.findall(r"<tr><td>(.*?)</td>", html) == list(table["timestamp"])
    assert len(table) == 73
    assert_frame_equal(pd.read_csv(page.save(tmp_path)), table, check_dtype=False, rtol=6e-6)


def test_a_spike_does_not_wash_out_a_chart_and_is_still_there_to_read(opened, hourly):
    page = opened(hourly)
    for name in ("timeline", "tested"):
        labels = page.all(f"[data-chart={name}] .role-axis-label text")
        texts = [label.get_attribute("textContent").replace(",", "") for label in labels]
        assert 100 < max(float(text) for text in texts if text.isdigit()) < 250
    assert page.hover("heatMap")[0].startswith("2021-")


@pytest.mark.parametrize("name", ["hourly", "zones", "panel", "surface"])
def test_names_stay_text_and_the_page_fits_its_width(opened, name, request):
    page = opened(request.getfixturevalue(name))
    assert "</script><img" in page.one("main").get_attribute("textContent")
    assert not page.all("img:not([src^='data:']), b")
    assert not page.overflows()
    shown = [figure for figure in page.all("[data-chart]") if figure.is_displayed()]
    assert len(shown) >= 4
    assert all(figure.size["height"] > 200 for figure in shown)


def test_each_series_has_its_charts_and_the_file_has_them_all(opened, zones, tmp_path):
    page = opened(zones)
    lines = page.hover("curve")
    total = read(zones / "total.csv").loc[lines[0]]
    assert_shows(lines, total)
    page.press("series", Keys.DOWN)
    assert page.one("[data-chart=curve] figcaption").text.startswith(HOSTILE)
    own = read(zones / "forecast.csv").query("series == @HOSTILE")
    lines = page.hover("curve")
    assert_shows(lines, own.loc[lines[0]])
    assert total["median"] > 2 * own.loc[lines[0], "median"]
    saved = read(page.save(tmp_path))
    assert_frame_equal(saved, read(zones / "forecast.csv"), check_dtype=False, rtol=6e-6)
    assert f"'{FORMULA}" in set(saved["series"])


def read(path):
    return pd.read_csv(path, index_col="timestamp")


def test_a_panels_names_and_a_scenario_are_in_the_hover(opened, panel):
    page = opened(panel)
    assert page.hover("curve", -0.3)[0] == f"2021, {HOSTILE}"
    lines = page.hover("curve", 0.05)
    assert_shows(lines, pd.read_csv(panel / "forecast.csv").iloc[1])
    assert "scenario: 1.5" in lines


def test_a_surface_has_a_map_whose_cells_are_the_files(opened, surface):
    page = opened(surface)
    lines = page.hover("map", -0.05)
    a, b = map(float, re.findall(r" (\d)(?:,|$)", lines[0]))
    table = pd.read_csv(surface / "forecast.csv", index_col=[0, 1, 2])
    assert_shows(lines, table.loc[40, a, b])
    before = page.drawn("curve")
    page.press("position", Keys.RIGHT)
    assert page.drawn("curve") != before


def test_in_print_there_are_charts_and_the_whole_table_and_no_controls(driver, hourly):
    page = browser.Page(driver, hourly / "report.html", 1280)
    driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        assert not any(each.is_displayed() for each in page.all("input, select, button"))
        table = page.one(".table")
        assert table.size["height"] >= table.get_property("scrollHeight")
        rows = page.all("table[data-follows] tbody tr")
        first, last = rows[0].rect, rows[-1].rect
        assert last["x"] > first["x"] + first["width"]  # side by side, to save paper
        assert page.chart("curve").is_displayed()
    finally:
        driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
