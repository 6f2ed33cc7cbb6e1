"""The largest inputs accepted. Past them the package refuses at once, before using any memory."""

from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

CURVES = 100_000
GRID_POINTS = 5_000
MOVING_POINTS = 1_000  # to which the positions on a line are rounded, if they are too many
CELLS = 50_000_000  # curves × grid points; also paths × steps × grid points of a forecast
JOINT_CELLS = 100_000_000  # the same for a forecast of several series
FACTORS = 30
ORDER = 60
GAP_STATES = 128  # the gaps of two curves in a row, under noise that is correlated and persistent
HORIZON = 10_000
LEAST_TO_CHOOSE = 12  # curves, from which to choose a model or its predictors
FILE_BYTES = 1_000_000_000


def check_size(n_curves: int, n_points: int, advice: str = "") -> None:
    """Refuse a table of curves that is too large."""
    times = f"{Option('start')} or {Option('end')}"
    sizes = [
        ("curves", n_curves, CURVES, times),
        ("grid points", n_points, GRID_POINTS, Option("columns", ...)),
        ("cells", n_curves * n_points, CELLS, times),
    ]
    for name, size, limit, choices in sizes:
        if size > limit:
            raise InputError(
                f"the table would have {size:,} {name}, above the limit of {limit:,}; "
                + (advice or f"choose fewer with {choices}")
            )


def check_cells(count: int) -> None:
    """Refuse a file that is too large."""
    if count > CELLS:
        raise InputError(f"the file has {count:,} cells, above the limit of {CELLS:,}")
