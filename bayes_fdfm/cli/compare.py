"""``bayes-fdfm compare``."""

from argparse import Namespace

from bayes_fdfm import plots
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.data.wording import describe
from bayes_fdfm.evaluation.comparison import compare_factors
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
            curves, sizes, model, regressors=known, executor=executor, **inputs.sampling(options)
        )
    best = result.fits[result.best]
    best.save(out / "fit.nc")
    write_csv(result.table.reset_index(), out / "comparison.csv")
    print(result.table.to_string(float_format=number))

    findings = [
        f"Use {result.best} factor(s): the fewest that predict about as well as any tried.",
        *result.notes,
        describe(curves),
        *(f"With {result.best}: {line}" for line in best.diagnose().lines()),
    ]
    report = Report(f"Number of factors for {inputs.source_name(options)}", findings)
    report.section(
        "The comparison",
        "elpd scores how well each curve is predicted from all the others; higher is better. A fit "
        "is clearly worse if it trails the top one by more than two standard errors and by more "
        "than 4. BIC is the EM fit's; lower is better.",
    )
    report.figure(plots.comparison, result)
    report.table(result.table)
    report.section("The chosen model", "Shading is a 90% band. This fit is saved as fit.nc.")
    for draw in (plots.loadings, plots.factors, plots.residuals):
        report.figure(draw, best)
    report.code(best.model.to_toml())
    report.finish(out, *_FILES)
