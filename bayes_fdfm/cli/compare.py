"""``bayes-fdfm compare``."""

from argparse import Namespace
from functools import partial

from bayes_fdfm import plots
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.data.wording import describe
from bayes_fdfm.errors import counted
from bayes_fdfm.evaluation.factors import compare_factors
from bayes_fdfm.output import writable_folder, write_csv
from bayes_fdfm.report.page import Report, number

_FILES = ("fit.nc", "comparison.csv")


def run(options: Namespace) -> None:
    curves = inputs.curves(options)
    model = inputs.model(options, None)
    sizes = (
        range(1, max(min(5, curves.sizes["grid"]), 2))
        if options.factors is None
        else options.factors
    )
    out = writable_folder(options.out, (*_FILES, "report.html"))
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
    chosen.save(out / "fit.nc")
    write_csv(result.table.reset_index(), out / "comparison.csv")

    findings = [
        *result.notes,
        describe(curves),
        *(f"With {K}: {line}" for line in chosen.diagnose().lines()),
    ]
    headline = f"Use {counted(K, 'factor')}: the fewest that forecast about as well as any tried."
    report = Report(f"Number of factors for {inputs.source_name(options)}", findings, headline)
    report.section(
        "The comparison",
        "CRPS is the error of one-step forecasts of the later curves, in the data's units, by fits "
        "that had not seen them; lower is better. The recommended number is the smallest within "
        f"{100 * options.tolerance:g}% of the lowest, or within one standard error. elpd is the "
        "log density of each curve when it is left out; higher is better. Its best number is the "
        "smallest that trails the top by at most two standard errors, or by at most 4. BIC is the "
        "EM fit's; lower is better.",
    )
    report.figure(partial(plots.comparison, score="crps"), result)
    report.figure(plots.comparison, result)
    report.table(result.table)
    report.section("The chosen model", "Shading is a 90% band. This fit is saved as fit.nc.")
    for draw in (plots.loadings, plots.factors, plots.residuals):
        report.figure(draw, chosen)
    report.code(chosen.model.to_toml())
    report.finish(out, *_FILES)
    print(f"\n{result.table.to_string(float_format=number)}")
