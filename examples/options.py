"""The command line that every example has."""

import argparse
from typing import Any


def arguments(description: str) -> tuple[str | None, dict[str, Any]]:
    """The user's file, if any, and the settings of the sampler."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", nargs="?", help="your own curves")
    parser.add_argument("--quick", action="store_true", help="too few draws to rely on")
    options = parser.parse_args()
    short = {"draws": 30, "tune": 60, "chains": 1, "progressbar": False} if options.quick else {}
    return options.file, {"random_seed": 1, **short}
