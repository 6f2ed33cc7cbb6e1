"""One self-contained HTML page."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayes_fdfm.cli.phrasing import as_flags
from bayes_fdfm.output import atomically
from bayes_fdfm.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 70rem; margin: 1rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.2 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
p, li { max-width: 52rem } ul { padding-left: 1.2rem } img { width: 34rem; max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
.table { overflow-x: auto; margin: 1rem 0; overflow-wrap: normal }
table { border-collapse: collapse; font-size: 14px }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e5e5e5 }
.lead { display: flex; flex-wrap: wrap; gap: 0 1.5rem; align-items: flex-start }
.lead ul { flex: 1 1 18rem; margin: .5rem 0 } footer { color: #666; margin-top: 2rem }
.verdict { font-weight: 600; padding: .5rem .8rem; max-width: none; border-left: .4rem solid }
.sound { background: #e6f5ef; border-color: #009e73 }
.doubtful { background: #fdf1dc; border-color: #e69f00 }
"""


class Report:
    """Collects sections. All text is escaped, since some of it comes from the user's file.

    The page opens with any `headline`, and then a leading figure beside the `findings`.
    """

    def __init__(
        self, title: str, findings: Iterable[str], headline: str = "", is_sound: bool = True
    ) -> None:
        self.title, self._printed = title, [headline] if headline else []
        kind = "sound" if is_sound else "doubtful"
        verdict = f'<p class="verdict {kind}">{escape(headline)}</p>' if headline else ""
        self._parts = [
            f'<h1>{escape(title)}</h1>{verdict}<div class="lead">',
            f"{self._listed(findings)}</div>",
        ]

    def section(self, heading: str, text: str, findings: Iterable[str] = ()) -> None:
        self._parts.append(
            f"<h2>{escape(heading)}</h2>{self._listed(findings)}<p>{escape(text)}</p>"
        )

    def _listed(self, findings: Iterable[str]) -> str:
        lines = [as_flags(finding) for finding in findings]
        self._printed += lines
        return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""

    def figure(
        self,
        draw: Callable[..., Any],
        *arguments: Any,
        log: bool = False,
        lead: bool = False,
        copy: Path | None = None,
    ) -> None:
        """Add what ``draw(*arguments, ax=...)`` draws, and perhaps write it to a file as well."""
        figure, image = Figure(figsize=(6.2, 4.0), layout="constrained"), io.BytesIO()
        title = draw(
            *arguments, ax=figure.add_subplot(yscale="log" if log else "linear")
        ).get_title("left")
        figure.savefig(image, format="png", dpi=130)
        data = base64.b64encode(image.getvalue()).decode()
        tag = f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
        self._parts.insert(1 if lead else len(self._parts), tag)
        if copy is not None:
            with atomically(copy) as draft:
                draft.write_bytes(image.getvalue())

    def table(self, table: pd.DataFrame, folded: str = "") -> None:
        html = table.to_html(border=0, na_rep="", float_format=number, escape=True)
        html = f'<div class="table">{html}</div>'
        self._parts.append(
            f"<details><summary>{folded}</summary>{html}</details>" if folded else html
        )

    def code(self, text: str) -> None:
        self._parts.append(
            f"<details><summary>Specification</summary><pre>{escape(text)}</pre></details>"
        )

    def finish(self, folder: Path, *others: str) -> None:
        """Write ``report.html``, and print the findings and the names of the files written."""
        page = (
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
            f'<meta name="viewport" content="width=device-width">'
            f"<title>{escape(self.title)}</title>"
            f"<style>{_STYLE}</style></head><body>{''.join(self._parts)}"
            f"<footer>bayes-fdfm {__version__}</footer></body></html>"
        )
        with atomically(folder / "report.html") as draft:
            draft.write_text(page, encoding="utf-8")
        for finding in self._printed:
            print(f"- {finding}")
        print(f"Wrote {', '.join([*others, 'report.html'])} in {folder}")


def number(value: float) -> str:
    """Four significant digits, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
