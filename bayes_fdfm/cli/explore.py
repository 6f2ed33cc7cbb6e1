"""``bayes-fdfm explore``."""

from argparse import Namespace

import numpy as np

from bayes_fdfm import plots
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.classical.survey import survey
from bayes_fdfm.cli import inputs
from bayes_fdfm.cli.folder import Folder
from bayes_fdfm.errors import counted, enumerated
from bayes_fdfm.examine.screening import screen, warn_of
from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.report import sections
from bayes_fdfm.report.page import Report
from bayes_fdfm.table.wording import cell_name, describe
from bayes_fdfm.words import sentences


def run(options: Namespace, folder: Folder) -> None:
    found_false = screen(inputs.curves(options))
    warn_of(found_false.to_frame())
    curves = found_false.applied()
    folder.check("model.toml")
    transform = Traits(curves).transform if options.transform is None else inputs.transform(options)
    found = survey(curves, transform, options.seed)
    n_factors = found.n_factors if options.factors is None else options.factors
    model = Profile(curves, transform).model(n_factors)
    fit = model.fit(curves, 200, sampler="quick", random_seed=options.seed)

    K = model.n_factors
    findings = [f"There are {describe(curves)}"]
    seen = curves[curves.has_values]
    if len(seen) < len(curves):
        findings.append(f"There are no values in {counted(len(curves) - len(seen), 'curve')}.")
    if (gaps := np.mean(~seen.observed, axis=0)).any():
        worst = cell_name(curves.domain, gaps.argmax())
        findings.append(f"The most gaps are in {worst} ({gaps.max():.0%}).")
    if transform and options.transform is None:
        findings.append(
            f"The size of the changes depends on the level, and is steadier under the {transform} "
            "transform, so the rest of this report uses it; --transform none turns it off."
        )
    parts = enumerated(f"{share:.1%}" for share in found.shares[:K])
    carry = "principal component carries" if K == 1 else f"{K} principal components carry"
    findings += [
        f"The first {carry} {parts} of the variation over time.",
        *(
            f"Are the curves {name.split()[-1]}? {text.capitalize()}."
            for name, text in found.answers["verdict"].items()
            if text
        ),
    ]
    report = Report(f"A first look at {inputs.source_name(options)}", findings)
    sections.data(report, curves, transform)
    report.section(
        "How many factors, and how much memory?",
        "The classical criteria for the number of factors often disagree, so the suggestion is "
        "their median. To settle the number by how well it forecasts, run bayes-fdfm compare.",
    )
    report.figure(plots.scree, found.shares)
    report.figure(plots.score_autocorrelation, found.scores)
    report.table(found.answers)
    report.section(
        "Eigenvalues of the lagged autocovariances",
        "Noise adds nothing to these, so each column that stands clear of zero is a factor.",
    )
    report.table(found.lagged_eigenvalues)
    sections.factors(report, fit, options.seed)
    report.section(
        "A model to start from",
        "The factors above are from a quick fit of this model. It is saved as model.toml.",
        sentences(fit.model, fit.batch.assembly.setting),
    )
    report.code(model.to_toml())
    with folder.draft() as draft:
        model.to_toml(draft / "model.toml")
        report.write(draft)
    report.announce(folder.path, "model.toml")
