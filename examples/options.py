"""The command line that every example has."""

import argparse
from typing import Any


def arguments(description: str) -> tuple[list[str], dict[str, Any]]:
    """The user's files, if any, and the settings of the sampler."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", help="your own curves")
    parser.add_argument("--quick", action="store_true", help="an approximate fit, in seconds")
    options = parser.parse_args()
    quick = {"sampler": "quick", "draws": 200} if options.quick else {}
    return options.files, {"random_seed": 1, **quick}
