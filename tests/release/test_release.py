"""The two promises, against what `pin.py` recorded of each release."""

import inspect
import json
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests.oracle import saved_terms
from tests.release import pin

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def assert_as_pinned(made, pinned):
    """Within simulation error, in units of the width of the 80% band. Its sd is near 0.01."""
    assert np.array_equal(np.isnan(made), np.isnan(pinned))
    width = pinned[2] - pinned[1]
    assert np.nanmax(np.abs(made - pinned) - 0.06 * width - 1e-5 * np.abs(pinned)) <= 0


@pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.nc")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_released_fit_opens_whole_forecasts_as_it_did_and_takes_a_later_file(path, tmp_path):
    fit = bf.load(path)
    before, after = np.loadtxt(path.with_suffix(".txt")).reshape(2, 3, 2, -1)
    assert_as_pinned(made := pin.moments(fit), before)
    assert_as_pinned(pin.moments(pin.updated_by_a_file(fit, tmp_path)), after)
    if isinstance(fit, bf.Fit):
        saved = saved_terms(path)
        if path.parent.name not in ("format1", "format2"):
            assert_allclose(fit.left_out, saved, rtol=1e-7)
            assert_allclose(replace(fit).left_out, saved, rtol=1e-7)  # computed afresh
        elif "noise_df" in fit.parameters or "shock_df" in fit.parameters:  # they were wrong
            assert fit.left_out.shape == saved[:, 1:].shape
        elif "exposures" in fit.curves.coords:  # they were rougher
            assert_allclose(fit.left_out, saved, rtol=0.05)
        else:
            assert_allclose(fit.left_out, saved, rtol=1e-7)
        assert np.isfinite(fit.em.bic)
    fit.save(tmp_path / "again.nc")
    assert_allclose(pin.moments(bf.load(tmp_path / "again.nc")), made, rtol=1e-7)


# The changelog has these changes.
MERGED = {"JointForecast": "Forecast", "SurfaceForecast": "Forecast"}
NOW_READ_FROM_THE_DATA = ("transform", "bounds")
# Users are given these, and never make them.
RESULTS = ["Estimate", "Fit", "EMFit", "EnsembleFit", "GroupFit", "SeriesFit", "classical.Fitted"]
RESULTS += ["Selection"]
OF_THE_SEARCH = {"n_searches", "reserve"}  # options of a group; CHANGELOG.md has the upgrade step


def test_the_names_parameters_and_flags_of_the_released_manual_are_still_offered():
    released = json.loads((HERE / "format3" / "names.json").read_text())
    for command, flags in released.pop("flags").items():
        assert set(flags) <= set(pin.flags()[command])
    for name, old in released.items():
        first, dot, member = name.partition(".")
        if member in OF_THE_SEARCH:
            continue
        if first == "Selection" and member in bf.Selection.__dataclass_fields__:
            continue
        item = attrgetter(MERGED.get(first, first) + dot + member)(bf)
        if name in RESULTS or old is None:
            continue
        new = pin.parameters(item)
        if name == "FDFM":
            old = [[*p[:2], "'auto'"] if p[0] in NOW_READ_FROM_THE_DATA else p for p in old]
        in_order = [p for p in old if p[1] in POSITIONAL]
        assert new[: len(in_order)] == in_order, name
        keywords = {p[0] for p in old if p[1] == "KEYWORD_ONLY"}
        keywords -= OF_THE_SEARCH if first == "Group" else set()
        assert keywords <= {p[0] for p in new} or new[-1][1] == "VAR_KEYWORD", name
        parameters = inspect.signature(item).parameters
        added = {p[0] for p in new if "VAR" not in p[1]} - {p[0] for p in old}
        assert all(parameters[p].default is not inspect.Parameter.empty for p in added), name
