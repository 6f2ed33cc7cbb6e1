"""Caches and settings in bad states. Each test starts a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytensor
import pytest

import bayes_fdfm as bf
from bayes_fdfm.inference.ahead import signatures
from bayes_fdfm.statespace.compiler import NOTICE

PACKAGE = Path(bf.__file__).parent
# The smallest kernel that uses a helper from another file.
KERNEL = (
    "import numpy as np; from bayes_fdfm.statespace.kalman import collapse\n"
    "print(collapse(np.ones((1, 2)), np.ones((1, 1, 2)), np.zeros(1, int), 1).item())"
)


def start(code, folder, **environment):
    command, pipe = [sys.executable, "-c", code], subprocess.PIPE
    environment = {k: v for k, v in (os.environ | environment).items() if v is not None}
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True
    )


def finish(process):
    """What it printed, and whether it compiled."""
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed.strip(), NOTICE in errors


def test_kernels_compile_once_and_again_after_damage_or_an_upgrade(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "bayes_fdfm", ignore=shutil.ignore_patterns("__pycache__"))
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    together = [start(KERNEL, tmp_path, **cache) for _ in range(2)]
    assert sorted(map(finish, together)) == [("2.0", False), ("2.0", True)]
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = (tmp_path / "cache").rglob(pattern)
        file.write_bytes(file.read_bytes()[:-40])
        assert finish(start(KERNEL, tmp_path, **cache)) == ("2.0", True)
    helpers = tmp_path / "bayes_fdfm/statespace/linalg.py"
    helpers.write_text(helpers.read_text().replace("+= scale * dot(", "+= 2 * scale * dot("))
    assert finish(start(KERNEL, tmp_path, **cache)) == ("4.0", True)


def test_what_is_compiled_ahead_is_what_a_fit_and_a_forecast_use():
    curves = bf.simulate(60, 20, 3, random_seed=0)["curves"]
    bf.FDFM(3).fit(curves, 20, sampler="quick", random_seed=0).forecast(1)
    for kernel, signature in signatures().items():
        assert kernel.signatures == [signature]


def test_an_install_and_a_home_that_cannot_be_written(tmp_path):
    """Files stand where the folders should be, which stops even root."""
    shutil.copytree(PACKAGE, tmp_path / "bayes_fdfm", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("bayes_fdfm/__pycache__", "bayes_fdfm/statespace/__pycache__", "home"):
        (tmp_path / folder).touch()
    unset = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS"])
    process = start(f"{KERNEL}\nimport arviz, pymc", tmp_path, HOME=str(tmp_path / "home"), **unset)
    assert finish(process) == ("2.0", True)


@pytest.mark.parametrize("flags", [{"floatX": "float32"}, {"numba__cache": False}])
def test_pytensors_settings_do_not_change_a_fit(truth, flags):
    def fitted():
        return bf.FDFM(2).fit(truth["curves"], 50, sampler="quick", random_seed=0).parameters

    with pytensor.config.change_flags(**flags):
        changed = fitted()
    assert changed.equals(fitted())


def test_the_command_with_quick_greets_no_one_with_a_library_notice(tmp_path):
    arguments = ["forecast", "--example", "el_nino", "--factors", "2", "--quick", "--horizon", "1"]
    code = f"from bayes_fdfm.cli import main; main({arguments})"
    printed, errors = start(code, tmp_path, XDG_CACHE_HOME=str(tmp_path)).communicate()
    assert "Wrote report.html" in printed and "Warning" not in errors
    assert "r_hat" not in (tmp_path / "out/report.html").read_text()
