"""``bayes-fdfm compare``."""

from argparse import Namespace
from functools import partial

from bayes_fdfm import plots
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.cli.folder import FIT, Folder
from bayes_fdfm.errors import counted
from bayes_fdfm.evaluation.factor_rule import LEAST_SHARE, LEAST_STABILITY
from bayes_fdfm.evaluation.factors import compare_factors
from bayes_fdfm.output import write_csv
from bayes_fdfm.report import sections
from bayes_fdfm.report.page import Report
from bayes_fdfm.table.wording import describe

_FILES = (FIT, "comparison.csv")


def run(options: Namespace, folder: Folder) -> None:
    curves = inputs.curves(options)
    model = inputs.model(options, None)
    sizes = (
        range(1, max(min(5, len(curves.domain)), 2)) if options.factors is None else options.factors
    )
    folder.check(*_FILES)
    model, known = regressors.for_model(options, model, curves)
    with inputs.executor(options) as executor:
        result = compare_factors(
            curves,
            sizes,
            model,
            regressors=known,
            tolerance=options.tolerance,
            executor=executor,
            **inputs.sampling(options),
        )
    K = result.recommended or result.best
    chosen = result.fits[K]

    headline = f"Use {counted(K, 'factor')}: those that earn their place, as set out below."
    report = Report(f"Number of factors for {inputs.source_name(options)}", result.notes, headline)
    report.section(
        "Each factor",
        "A factor is in if left-out curves support it, and either it clearly improves forecasts, "
        f"or it carries {LEAST_SHARE:.0%} of the movement and comes back in both halves of the "
        "history. Its stability is 1 if the factors up to it have the same shapes in both halves, "
        f"and it must reach {LEAST_STABILITY}. Each figure has a 90% interval.",
    )
    if result.factors is not None:
        report.table(result.factors.drop(columns="reason"))
    report.section(
        "The comparison",
        "The CRPS (continuous ranked probability score) is the error of a forecast and its band, "
        "in the data's units. It is measured one step ahead, on later curves than were fitted, and "
        f"lower is better. A gain counts if it is above {100 * options.tolerance:g}% and two "
        "standard errors. The elpd (expected log predictive density) says how well each curve is "
        "predicted when it is left out, and higher is better. Its best number is the smallest that "
        "trails the top by at most two standard errors, or by at most 4. For the BIC, of the EM "
        "fit, lower is better.",
    )
    report.figure(partial(plots.comparison, score="crps"), result)
    report.figure(plots.comparison, result)
    report.table(result.table)
    sections.factors(report, chosen, options.seed)
    report.section(
        "The chosen fit",
        f"It is saved as fit.nc. It was fitted to {describe(curves)}",
        chosen.diagnose().lines(),
    )
    report.figure(plots.residuals, chosen)
    report.code(chosen.model.to_toml())
    with folder.draft(chosen.table) as draft:
        chosen.save(draft / FIT)
        write_csv(result.table.reset_index(), draft / "comparison.csv")
        report.write(draft)
    report.announce(folder.path, *_FILES)
