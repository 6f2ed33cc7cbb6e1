"""The package's messages, for someone who has the command and no Python."""

import re

_OPTIONS = "period|time|position|value|columns|grid|start|end|decimal|missing|calendar|encoding"
_OPTIONS += "|sheet|dayfirst|transform|regressors|exposures"
_RULES = {
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--monthfirst",
    r"where=\{'?(.*?)'?: '?(.*?)'?\}": r"--where \1=\2",
    r",? in read_curves": "",
    r"revise=True": "--revise",
    r"transform='(\w+)'": r"--transform \1",
    r"n_factors=": "--factors ",
    r"(?<=[Uu])se Noise\((\w+)=True\)": r"se \1 = true under [noise] in the --model file",
    r"(\w+)=True in the dynamics": r"\1 = true under [dynamics] in the --model file",
    r"the AR order, or add a trend or a season": "order under [dynamics] in the --model file",
    r"Add a factor": "Add a factor with --factors",
    r"(?<=aise )draws( and tune)?": "--draws",
    r"target_accept": "--target-accept",
    r"Fit with NUTS, the default sampler|use NUTS": "Run without --quick",
    r"; loo\(refit=True\) scores them exactly|; each fit's loo\(\) names them": "",
    r"Fit the model to fit.curves": "Run again on all the curves, without --fit",
    r"loadings=Unsmoothed\(\)": 'kind = "Unsmoothed" under [loadings] in the --model file',
    rf"\b({_OPTIONS})=(?:\[([^\]]*)\])?": r"--\1 \2",
}


def as_flags(message: str) -> str:
    """One line, in which Python's arguments are spelled as the command's options."""
    for pattern, replacement in _RULES.items():
        message = re.sub(pattern, replacement, message)
    return " ".join(message.split()).replace(" ,", ",")
