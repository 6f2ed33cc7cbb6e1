"""One self-contained HTML page."""

import base64
import gzip
import io
import json
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from joblib import Memory
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_fdfm.errors import enumerated, number
from bayes_fdfm.machine import user_cache
from bayes_fdfm.output import atomically
from bayes_fdfm.table.calendar import label
from bayes_fdfm.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayes_fdfm.report", "."),
    autoescape=True,  # some of the text comes from the user's file
    undefined=jinja2.StrictUndefined,
)
_CONTROLS = {
    "series": "Series",
    "step": "Forecast for",
    "position": "Position",
    "tested": "Up to",
    "factor": "Factor",
    "move": "Move it",
}


class _Chart(NamedTuple):
    """A kind of chart in ``charts.js``."""

    controls: tuple[str, ...]
    is_wide: bool = False


_CHARTS = {
    "timeline": _Chart(("series",), is_wide=True),
    "curve": _Chart(("series", "step", "position")),
    "crossing": _Chart(("series", "step", "position")),
    "overTime": _Chart(("series", "position")),
    "map": _Chart(("series", "step")),
    "bandMap": _Chart(("series", "step")),
    "tested": _Chart(("series", "position", "tested"), is_wide=True),
    "heatMap": _Chart(()),
    "loading": _Chart(("factor",)),
    "moved": _Chart(("factor", "move")),
    "factorPath": _Chart(("factor",), is_wide=True),
}


class Report:
    """Collects sections for ``page.html``. The page opens with any `headline` and the `findings`.

    Attributes
    ----------
    numbers : dict
        Those that its charts need; see `chart_data`.
    sections : list of dict
        Plain data, which the page escapes.
    """

    def __init__(
        self, title: str, findings: Iterable[str], headline: str = "", is_sound: bool = True
    ) -> None:
        self.numbers: dict[str, Any] = {}
        self.sections: list[dict[str, Any]] = []
        self._top: dict[str, Any] = {
            "title": title,
            "headline": headline,
            "is_sound": is_sound,
            "findings": list(findings),
        }

    def section(
        self, heading: str, text: str, findings: Iterable[str] = (), controls: Iterable[str] = ()
    ) -> None:
        """Start a section: whatever is added next goes under this heading."""
        self.sections.append(
            {
                "heading": heading,
                "text": text,
                "findings": list(findings),
                "controls": {name: _CONTROLS[name] for name in controls},
                "blocks": [],
            }
        )

    def charts(self, *names: str) -> None:
        """Add interactive charts of the `numbers`."""
        for name in names:
            controls, is_wide = _CHARTS[name]
            self._add_figure({"chart": name, "follows": " ".join(controls), "is_wide": is_wide})

    def figure(self, draw: Callable[..., Axes], *arguments: object, log: bool = False) -> None:
        """Add what ``draw(*arguments, ax=...)`` draws, as a fixed picture."""
        title, image = _picture(draw, arguments, log)
        self._add_figure({"title": title, "data": base64.b64encode(image).decode()})

    def table(self, table: pd.DataFrame, folded: str = "") -> None:
        """Add a table, which is folded away under any such title."""
        labels = table.index.to_frame(index=False).map(_in_a_cell)
        cells = table.astype(object).map(_in_a_cell)
        rows = list(zip(labels.to_numpy().tolist(), cells.to_numpy().tolist(), strict=True))
        head = [_in_a_cell(name) for name in (*table.index.names, *table.columns)]
        self._blocks.append({"kind": "table", "head": head, "rows": rows, "folded": folded})

    def forecast_table(self) -> None:
        """Add the table of the `numbers`' forecast, and a button that saves it."""
        self._blocks.append({"kind": "forecast"})

    def code(self, text: str) -> None:
        self._blocks.append({"kind": "code", "text": text})

    def write(self, folder: Path) -> None:
        """Write ``report.html``."""
        page = _TEMPLATES.get_template("page.html").render(
            self._top,
            sections=self.sections,
            numbers=_packed(self.numbers) if self.numbers else "",
            library=_vega_lite() if self.numbers else "",
            version=__version__,
        )
        with atomically(folder / "report.html") as draft:
            draft.write_text(page, encoding="utf-8")

    def announce(self, folder: Path, *others: str) -> None:
        """Print what the page opens with, and the names of the files written."""
        for line in filter(None, [self._top["headline"], *self._top["findings"]]):
            print(line)
        print(f"Wrote {enumerated(['report.html', *others])} in {folder}")

    @property
    def _blocks(self) -> list[dict[str, Any]]:
        return self.sections[-1]["blocks"]

    def _add_figure(self, figure: dict[str, Any]) -> None:
        if not self._blocks or self._blocks[-1]["kind"] != "figures":
            self._blocks.append({"kind": "figures", "figures": []})
        self._blocks[-1]["figures"].append(figure)


def _in_a_cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_in_a_cell, value))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return label(value)
    return number(value) if isinstance(value, float) else str(value)


def save_picture(
    path: Path, draw: Callable[..., Axes], *arguments: object, log: bool = False
) -> None:
    """Write what ``draw(*arguments, ax=...)`` draws, as a PNG file."""
    with atomically(path) as draft:
        draft.write_bytes(_picture(draw, arguments, log)[1])


def _picture(
    draw: Callable[..., Axes], arguments: Iterable[object], log: bool
) -> tuple[str, bytes]:
    """Draw a plot, and return its title and its PNG."""
    figure = Figure(figsize=(6.2, 4.0), layout="constrained")
    ax = draw(*arguments, ax=figure.add_subplot(yscale="log" if log else "linear"))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return ax.get_title("left"), image.getvalue()


def _packed(numbers: dict[str, Any]) -> str:
    """Small, and with no character that could end its script element."""
    text = json.dumps(numbers, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


@cache
def _vega_lite() -> str:
    """The libraries as one script, which vl-convert holds and does not fetch."""
    kept = Memory(user_cache() / "bayes-fdfm", verbose=0).cache(_bundle)  # it takes a second
    return kept(version("vl-convert-python"))


def _bundle(release: str) -> str:
    import vl_convert

    return vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
