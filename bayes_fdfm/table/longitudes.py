"""Longitudes, which come round every 360 degrees, and which a map has across."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_fdfm.table.axis import Axis

_TURN = 360.0


def is_longitude(axis: Axis) -> bool:
    """Whether an axis has the units of a longitude, or its name."""
    is_named = re.fullmatch(r"long?(itude)?", str(axis.attrs.get("title", axis.name)).lower())
    return axis.is_ordered and bool(is_named or re.fullmatch(r"degrees?_?(east|E)", axis.units))


def in_one_piece(axis: Axis, notes: list[str]) -> np.ndarray:
    """The axis's labels, with no jump where a region crosses Greenwich or the date line."""
    rising = np.unique(axis.labels) if is_longitude(axis) else np.zeros(1)
    gaps = np.diff(rising)
    if gaps.max(initial=0) <= 2 * (around := _TURN - np.ptp(rising)) or around <= 0:
        return axis.labels
    is_beyond = axis.labels > rising[gaps.argmax()]
    labels = axis.labels + _TURN * (~is_beyond if rising[0] < 0 else -1.0 * is_beyond)
    notes.append(f"counted the longitudes from {labels.min():g} to {labels.max():g}, in one piece")
    return labels


def like(axis: Axis, positions: np.ndarray) -> np.ndarray:
    """Positions on an axis. Longitudes are moved by whole turns to lie near its own."""
    if not is_longitude(axis):
        return positions
    middle = (axis.labels.min() + axis.labels.max()) / 2
    return positions + _TURN * np.round((middle - positions) / _TURN) * ~np.isin(
        positions, axis.labels
    )


def across(axes: Sequence[Axis]) -> int:
    """Which of a surface's axes a map has across: any longitude, or else the first."""
    return int(is_longitude(axes[-1]) and len(axes) > 1)
