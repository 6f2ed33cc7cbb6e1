"""Whether values add up over time, as energy and counts do, and prices and power do not."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

_RATE = r"/|\bper\b|pri[cx]|preis|preci|prezz|lmp|eur\b|usd|gbp|[€$£%°]|temp|speed|\b[kmg]?w\b"
_AMOUNT = r"[kmg]wh|energ|count\b|calls|arrivals|vehicles|trips|volume|rain|precip"
_WEEK = 7  # curves on either side of a change, whose levels are compared
_TOLERANCE = 0.25  # of the log of the ratio of two steps


def by_name(name: Hashable) -> bool | None:
    """Whether a name or its unit is that of an amount; None if it does not say."""
    words = str(name).lower().replace("_", " ")
    return False if re.search(_RATE, words) else True if re.search(_AMOUNT, words) else None


def are_amounts(name: Hashable, levels: pd.DataFrame) -> bool:
    """Judge by the name, and by each curve's average ``level`` and ``step`` around their change."""
    said = by_name(name)
    changes = np.flatnonzero(np.diff(levels["step"])) + 1
    if said is False or not len(changes):
        return bool(said)
    before, after = levels[: changes[-1]][-_WEEK:], levels[changes[-1] :][:_WEEK]
    expected = np.log(before["step"].iloc[-1] / after["step"].iloc[0])
    sizes = [np.log(x["level"].to_numpy().clip(1e-300)) / expected for x in (before, after)]
    share = np.median(sizes[0]) - np.median(sizes[1])  # 1 for amounts, and 0 for the others
    is_steady = sizes[0].std() < _TOLERANCE
    if is_steady and min(abs(share), abs(share - 1)) < _TOLERANCE:
        return bool(share > 0.5)
    if said or abs(share) < 0.5:
        return bool(said)
    raise InputError(
        f"the spacing of {name or 'the readings'} changes, and so does their level; say whether "
        f"they add up over time, as energy does, with {Option('amounts', True)} or "
        f"{Option('amounts', False)}"
    )
