"""Nine things that hold for every model and every shape of data; see docs/architecture.md."""

import errno
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from bayes_fdfm.words import sentences
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def at(table, *rows):
    return table.isel(time=list(rows))


def first_half(table):
    last = table[table.dims[-1]]
    return table.where(last.isin(last[: len(last) // 2]))


def paths(fit, horizon=1, n_paths=400, seed=0, **options):
    return fit.forecast(horizon, n_paths=n_paths, random_seed=seed, **options).draws


def spread(subject):
    """Each position's usual change, or the typical one where that is nil or unknown."""
    own = subject.past.diff("time").std("time")
    return own.where(own > 0, float(own.mean()) if own.count() > own.size / 2 else 1.0)


def error_and_coverage(pairs, unit):
    """Over pairs of paths and what happened."""
    errors, held = [], []
    for draws, real in pairs:
        lower, median, upper = draws.quantile([0.05, 0.5, 0.95], "sample", skipna=False)
        errors.append((abs(median - real) / unit).mean())
        held.append(((lower <= real) & (real <= upper)).where(real.notnull()).mean())
    return np.mean(errors), np.mean(held)


def with_reading(table, time, factor, code=None):
    """With one reading near the middle of a curve multiplied, or replaced by a code."""
    changed = table.transpose("time", ...).copy()
    curve = changed.to_numpy()[time].reshape(-1)
    seen = np.flatnonzero(abs(curve) > 0)
    middle = seen[len(seen) // 3]
    cell = time, *np.unravel_index(middle, changed.shape[1:])
    changed[cell] = curve[middle] * factor if code is None else code
    return changed.transpose(*table.dims)


def assert_alike(draws, others):
    """No decile or median is farther from the other's than 40% of the 80% band."""
    ours, theirs = (x.quantile([0.1, 0.5, 0.9], "sample", skipna=False) for x in (draws, others))
    assert (abs(ours - theirs) <= 0.4 * (theirs[2] - theirs[0]).to_numpy()).all()


def members(fit):
    """The fits of factor models behind any fit."""
    if hasattr(fit, "series"):
        return [each for name in fit for each in members(fit[name])]
    if hasattr(fit, "departure"):
        return [fit.common, fit.departure]
    return fit.leaves


def test_1_a_part_of_a_curve_does_no_harm(subject):
    fit = subject.fit
    found = {"without": [], "with": []}
    for t in range(12):
        part, following = first_half(at(subject.later, t)), at(subject.later, t + 1)
        rest = at(subject.later, t).where(part.isnull())
        plain = paths(fit, 2, 200)
        found["without"].append((at(plain, 1), following))
        found["with"].append((paths(fit.update(part), 1, 200), following))
        if not getattr(subject.model, "common", False):  # which takes no scenario
            found["without"].append((at(plain, 0), rest))
            found["with"].append((paths(fit, 1, 200, given=part), rest))
        fit = fit.update(at(subject.later, t))
    without, given = (error_and_coverage(pairs, spread(subject)) for pairs in found.values())
    assert given[0] < 1.1 * without[0]
    assert given[1] > 0.7


@pytest.mark.parametrize("simultaneous", [False, True, "path"])
def test_2_a_band_holds_its_level_of_fresh_paths(subject, simultaneous):
    band = subject.fit.forecast(15, n_paths=1000, random_seed=1).band(0.9, simultaneous)
    fresh = paths(subject.fit, 15, 1000, seed=2)
    outside = (fresh < band["lower"]) | (fresh > band["upper"])
    positions = [dim for dim in fresh.dims if dim not in ("sample", "series", "time")]
    together = {False: [], True: positions, "path": ["time", *positions]}[simultaneous]
    assert 0.85 < 1 - outside.any(together).mean() < 0.95


def test_3_the_first_step_is_the_same_for_any_horizon_and_number_of_paths(subject):
    short, long = (at(paths(subject.fit, *size), 0) for size in [(1, 2000), (40, 800)])
    tables = [draws.to_numpy().reshape(len(draws), -1) for draws in (short, long)]
    for measure in (lambda x: x, lambda x: x.sum(axis=1), lambda x: x[:, 3] - x[:, -4]):
        first, second = (np.quantile(measure(x), [0.1, 0.5, 0.9], axis=0) for x in tables)
        assert np.all(abs(first - second) <= 0.15 * (first[2] - first[0]))


def test_3_no_name_changes_a_forecast(subject):
    renamed = subject.model.fit(subject.past.rename("price of the yield spread"), **QUICK)
    assert_allclose(paths(renamed), paths(subject.fit))


@pytest.mark.parametrize("false", [{"factor": 300}, {"factor": 1, "code": -9999}], ids=str)
def test_4_one_wild_reading_at_an_update_moves_little(subject, false):
    curve = at(subject.later, 0)
    clean = paths(subject.fit.update(curve))
    with pytest.warns(bf.FitWarning, match="set aside 1 "):
        wild = paths(subject.fit.update(with_reading(curve, 0, **false)))
    assert_alike(wild, clean)


def test_4_one_wild_reading_at_a_fit_moves_little(subject):
    with pytest.warns(bf.FitWarning, match="set aside 1 "):
        wild = paths(subject.model.fit(with_reading(subject.past, 20, 300), **QUICK))
    clean = paths(subject.fit)
    assert_alike(wild, clean)


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_4_a_lasting_change_is_followed(subject, factor):
    offset = 10 * (factor - 1) if subject.can_be_negative else 0
    changed = factor * subject.later + offset
    made = paths(subject.fit.update(changed.isel(time=slice(12))), 2).median("sample")
    real, unchanged = (at(table, 12, 13) for table in (changed, subject.later))
    assert abs(made - real).mean() < 0.25 * abs(real - unchanged).mean()


def test_5_a_forecast_stays_where_the_values_can_be(subject):
    made = subject.fit.forecast(40, random_seed=0)
    assert np.isfinite(made.draws).all()
    lower, upper = made.band(0.98).values()
    assert ((lower <= made.mean) & (made.mean <= upper)).all()
    assert subject.can_be_negative or (made.band(0.99, "path")["lower"] >= 0).all()


def test_6_every_value_and_option_is_used_refused_or_named(subject):
    fit, later = subject.fit, subject.later
    assert int(fit.update(later).curves.count()) == int(subject.past.count() + later.count())
    last = at(subject.past, -1)
    corrected = last + 0.2 * spread(subject)
    with pytest.raises(bf.InputError, match="differs from the one in the fit"):
        fit.update(corrected)
    assert not np.allclose(paths(fit.update(corrected, revise=True)), paths(fit), rtol=1e-9)
    with pytest.warns(bf.FitWarning, match="does not use 'wind'"):
        fit.forecast(1, regressors={"wind": [1.0]})
    with pytest.raises(TypeError, match="colour"):
        fit.forecast(1, colour="blue")


def test_7_updating_in_any_order_saving_and_loading_commute(subject, tmp_path):
    later = with_reading(subject.later, 3, 300)
    at_once = subject.fit.update(later)
    fit = subject.fit.update(first_half(at(later, 3))).update(at(later, 5, 6, 7, 8, 9))
    fit.save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc").update(at(later, 0, 1, 2, 3, 4)).update(later)
    assert_allclose(paths(fit), paths(at_once), rtol=1e-6, atol=1e-9)


def test_8_a_run_that_fails_changes_no_file(subject, tmp_path, monkeypatch, capsys):
    def fill_the_disk(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    subject.fit.save(tmp_path / "fit.nc")
    (tmp_path / "forecast.csv").write_text("yesterday's")
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in tmp_path.iterdir()}
    words = ["--fit", str(tmp_path / "fit.nc"), "--out", str(tmp_path)]
    assert main(["forecast", *words, "--horizon", "1"]) == 2
    why = f"{tmp_path / 'forecast.csv'}': No space left" if subject.fit.leaves else "a factor model"
    assert why in capsys.readouterr().err
    assert {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in tmp_path.iterdir()
    } == before


def test_9_what_is_said_of_a_fit_is_read_from_it(subject):
    for fit in members(subject.fit):
        said = " ".join(sentences(fit.model, fit.batch.assembly.setting))
        effects = list(fit.effects())
        claims = {
            "the weekday": "weekday" in effects,
            "and the year": "year" in effects,
            "year of birth": "cohort" in effects,
            "Kannisto": bool(fit.batch.closure and fit.curves["grid"].max() > 95),
            "lasts from one curve": "noise_ar" in fit.parameters,
            "with a trend": "drift" in fit.parameters,
            "widen after": "shock_df" in fit.parameters,
            "rank": fit.batch.transform.name == "normal score",
            "logarithm": fit.batch.transform.name == "log",
        }
        assert {words: words in said for words in claims} == claims
        with warnings.catch_warnings(action="error"):
            shares = fit.variance_shares(random_seed=0)["share"]
        assert set(effects) < set(shares.index)
        assert shares.sum() == pytest.approx(1)
