"""Inside, every result has one grid. Users get back their own series or axes in its place."""

from bayes_fdfm.data import stacks
from bayes_fdfm.data.aliases import Labelled
from bayes_fdfm.data.domain import Stack, Surface, domain_of
from bayes_fdfm.data.side_by_side import apart, by_series
from bayes_fdfm.data.surfaces import on_axes
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.joint import JointForecast
from bayes_fdfm.results.surface import SurfaceForecast


def shaped(result: Labelled) -> Labelled:
    """Anything with a grid, with the dims that the user's data had."""
    return on_axes(by_series(result))


def as_users_see_it(made: Forecast) -> Forecast:
    """The same for a forecast."""
    domain = domain_of(made.history)
    if isinstance(domain, Surface):
        return SurfaceForecast.of(made)
    if not isinstance(domain, Stack):
        return made
    history = stacks.stacked(apart(made.history))
    mean = by_series(made.mean)
    return JointForecast(mean, by_series(made.paths), history, made.factors, made.scenario)
