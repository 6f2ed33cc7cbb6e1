"""One self-contained HTML page."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayes_fdfm.output import atomically
from bayes_fdfm.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayes_fdfm.report", "."),
    autoescape=True,  # some of the text comes from the user's file
    undefined=jinja2.StrictUndefined,
)


class Report:
    """Collects sections for ``page.html``.

    The page opens with any `headline`, and then a leading figure beside the `findings`.
    """

    def __init__(
        self, title: str, findings: Iterable[str], headline: str = "", is_sound: bool = True
    ) -> None:
        findings = list(findings)
        self._printed = [headline, *findings] if headline else [*findings]
        self._blocks: list[dict[str, Any]] = []
        self._top: dict[str, Any] = {
            "title": title,
            "headline": headline,
            "is_sound": is_sound,
            "findings": findings,
            "lead": None,
        }

    def section(self, heading: str, text: str, findings: Iterable[str] = ()) -> None:
        lines = list(findings)
        self._printed += lines
        self._blocks.append(
            {"kind": "section", "heading": heading, "text": text, "findings": lines}
        )

    def figure(
        self,
        draw: Callable[..., Any],
        *arguments: Any,
        log: bool = False,
        lead: bool = False,
        copy: Path | None = None,
    ) -> None:
        """Add what ``draw(*arguments, ax=...)`` draws, and perhaps write it to a file as well."""
        figure = Figure(figsize=(6.2, 4.0), layout="constrained")
        image = io.BytesIO()
        title = draw(
            *arguments, ax=figure.add_subplot(yscale="log" if log else "linear")
        ).get_title("left")
        figure.savefig(image, format="png", dpi=130)
        data = base64.b64encode(image.getvalue()).decode()
        block = {"kind": "figure", "title": title, "data": data}
        if lead:
            self._top["lead"] = block
        else:
            self._blocks.append(block)
        if copy is not None:
            with atomically(copy) as draft:
                draft.write_bytes(image.getvalue())

    def table(self, table: pd.DataFrame, folded: str = "") -> None:
        html = table.to_html(border=0, na_rep="", float_format=number, escape=True)
        self._blocks.append({"kind": "table", "html": html, "folded": folded})

    def code(self, text: str) -> None:
        self._blocks.append({"kind": "code", "text": text})

    def write(self, folder: Path) -> None:
        """Write ``report.html``."""
        template = _TEMPLATES.get_template("page.html")
        page = template.render(self._top, blocks=self._blocks, version=__version__)
        with atomically(folder / "report.html") as draft:
            draft.write_text(page, encoding="utf-8")

    def announce(self, folder: Path, *others: str) -> None:
        """Print the findings, and the names of the files written."""
        for finding in self._printed:
            print(f"- {finding}")
        print(f"Wrote {', '.join([*others, 'report.html'])} in {folder}")

    def finish(self, folder: Path, *others: str) -> None:
        """`write`, and then `announce`."""
        self.write(folder)
        self.announce(folder, *others)


def number(value: float) -> str:
    """Four significant digits, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
