"""Write api.md from the docstrings: python docs/build_api.py"""

import inspect
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import bayes_fdfm as bf
from bayes_fdfm.evaluation.backtest import Backtest
from bayes_fdfm.evaluation.comparison import Comparison
from bayes_fdfm.results.convergence import Convergence
from bayes_fdfm.results.diagnosis import Diagnosis
from bayes_fdfm.results.estimate import Estimate

RESULTS = [Estimate, bf.Fit, bf.EMFit, bf.Forecast, Diagnosis, Convergence, Comparison, Backtest]


def members(module: Any) -> list[Any]:
    found = [getattr(module, name) for name in module.__all__]
    return [item for item in found if callable(item) and item not in RESULTS]


def call(item: Any) -> str:
    """The parameters with their defaults, without annotations."""
    if (
        not callable(item)
        or item in RESULTS
        or (inspect.isclass(item) and issubclass(item, Exception))
    ):
        return ""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
    if is_dataclass(item):  # a signature would show these as <factory>
        made = {f.name: f.default_factory() for f in fields(item) if callable(f.default_factory)}
        bare = [p.replace(default=made.get(p.name, p.default)) for p in bare]
    return str(inspect.Signature([p for p in bare if p.name != "self"]))


def entry(name: str, item: Any, depth: int) -> Iterator[str]:
    yield f"{'#' * depth} {name}\n\n```text\n{name}{call(item)}\n\n{inspect.getdoc(item)}\n```\n"
    if item is bf.FDFM or item in RESULTS:
        for attribute, member in vars(item).items():
            is_method = isinstance(member, property | cached_property | classmethod)
            if not attribute.startswith("_") and (is_method or inspect.isfunction(member)):
                yield from entry(f"{name}.{attribute}", getattr(item, attribute), depth + 1)


def reference() -> str:
    sections = {
        "bayes_fdfm": members(bf),
        "Results": RESULTS,
        "bayes_fdfm.components": [item for item in members(bf.components) if item is not bf.Prior],
        "bayes_fdfm.classical": members(bf.classical),
        "bayes_fdfm.plots": members(bf.plots),
    }
    parts = ["# API reference\n\nBuilt from the docstrings by `python docs/build_api.py`.\n"]
    for title, items in sections.items():
        parts += [
            f"## {title}\n",
            *(text for item in items for text in entry(item.__name__, item, 3)),
        ]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
