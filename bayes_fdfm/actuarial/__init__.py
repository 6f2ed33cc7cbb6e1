"""Life tables, valuations, a best estimate with its stress, and the evidence for them."""

from bayes_fdfm.actuarial.basis import best_estimate, quantile_table
from bayes_fdfm.actuarial.evidence import actual_over_expected, backtest, experience
from bayes_fdfm.actuarial.life_tables import life_table
from bayes_fdfm.actuarial.stress import Stress, one_year_stress
from bayes_fdfm.actuarial.values import Value, annuity, life_expectancy, portfolio

__all__ = [
    "Stress",
    "Value",
    "actual_over_expected",
    "annuity",
    "backtest",
    "best_estimate",
    "experience",
    "life_expectancy",
    "life_table",
    "one_year_stress",
    "portfolio",
    "quantile_table",
]
