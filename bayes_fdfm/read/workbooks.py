"""Excel workbooks, read as they look on the screen."""

import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.sheets import Sheet
from bayes_fdfm.remedies import Option


class _Page(NamedTuple):
    """A sheet's cells as (value, number format), and a check of them for when it is chosen."""

    cells: list[list[tuple[Any, str]]]
    visible: bool
    check: Callable[[], None] = lambda: None


def read_workbook(raw: bytes, sheet: str | int | None, notes: list[str]) -> Sheet:
    """The sheet asked for, or else the largest visible one."""
    pages, from_1904 = _xlsx(raw) if raw.startswith(b"PK") else _xls(raw)
    names = list(pages)
    sheet = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else sheet
    if sheet is None:
        sizes = {
            k: sum(v != "" for row in p.cells for v, _ in row)
            for k, p in pages.items()
            if p.visible
        }
        sheet = max(sizes, key=sizes.__getitem__)
        if sum(len(pages[name].cells) > 2 for name in sizes) > 1:
            notes.append(
                f"read the largest sheet, {sheet!r}; choose another with {Option('sheet')}"
            )
        elif len(sizes) < len(pages):
            notes.append(
                f"read the sheet {sheet!r}, and no hidden one; choose another with "
                f"{Option('sheet')}"
            )
    elif not isinstance(sheet, str) or sheet not in pages:
        raise InputError(f"no sheet is called {sheet!r}; choose {listing(names)}")
    pages[sheet].check()
    cells = pages[sheet].cells
    if any(_is_percent(*cell) for row in cells for cell in row):
        notes.append("read percentages as they are shown, so 5% is 5")
    width = max(map(len, cells), default=0)
    rows = [[_shown(*cell) for cell in row] + [""] * (width - len(row)) for row in cells]
    return Sheet(rows, None, "1904-01-01") if from_1904 else Sheet(rows, None)


def _is_percent(value: object, pattern: str) -> bool:
    """A percent sign in quotes or after a backslash is only decoration."""
    return (
        "%" in pattern
        and isinstance(value, int | float)
        and "%" in re.sub(r'".*?"|\\.', "", pattern)
    )


def _shown(value: Any, pattern: str) -> Any:
    if _is_percent(value, pattern):
        return float(f"{100 * value:.15g}")
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.strip() if isinstance(value, str) else value


def _xlsx(raw: bytes) -> tuple[dict[str, _Page], bool]:
    from openpyxl import load_workbook

    def page(sheet: Any) -> _Page:
        sheet.reset_dimensions()  # some programs record them wrongly
        rows = [list(row) for row in sheet.rows]
        empty = {
            (c.row, c.column)
            for row in rows
            for c in row
            if hasattr(c, "row") and c.value is None and c.data_type == "n"
        }

        def check() -> None:
            written = load_workbook(io.BytesIO(raw), read_only=True)[sheet.title] if empty else None
            for cell in (cell for row in (written.rows if written else ()) for cell in row):
                if cell.data_type == "f" and (cell.row, cell.column) in empty:
                    raise InputError(
                        f"cell {cell.coordinate} holds a formula with no stored value; open the "
                        "workbook in a spreadsheet program and save it, so that it is calculated"
                    )

        cells = [
            [
                ("" if c.value is None or c.data_type == "e" else c.value, c.number_format or "")
                for c in row
            ]
            for row in rows
        ]
        return _Page(cells, sheet.sheet_state == "visible", check)

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    return {sheet.title: page(sheet) for sheet in book.worksheets}, book.epoch.year == 1904


def _xls(raw: bytes) -> tuple[dict[str, _Page], bool]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())

    def content(cell: Any) -> tuple[Any, str]:
        value = "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if cell.value < 1 else moment
        return value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""

    pages = {
        sheet.name: _Page(
            [list(map(content, row)) for row in sheet.get_rows()], not sheet.visibility
        )
        for sheet in book.sheets()
    }
    return pages, bool(book.datemode)
