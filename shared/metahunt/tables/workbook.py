"""A paper's tables as a workbook, or as CSV files. Numbers are numbers, and words stay text."""

import io
from pathlib import Path
from typing import Any

from metahunt.errors import InputError
from metahunt.method.options import level
from metahunt.protocol.api import TABLE_NAMES, Tables
from metahunt.support.files import write_atomically
from metahunt.tables.writing import as_csv

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_WIDEST = 100  # letters
_NOTES = "notes"


def check_ending(out: Path) -> None:
    if out.suffix.lower() not in ("", ".xlsx") and not out.is_dir():
        raise InputError(
            f'Tables are not written as "{out.suffix}". Give a name that ends in .xlsx, or a '
            "folder's name for CSV files."
        )


def save_tables(found: Tables, out: Path) -> None:
    check_ending(out)
    if out.suffix and not out.is_dir():
        write_atomically(out, as_workbook(found), private=False)
        return
    if out.is_file():
        raise InputError(f"{out} is a file, so it was kept. Give a folder's name, or add .xlsx.")
    sheets = sheets_of(found)
    earlier = [own for name in TABLE_NAMES if (own := out / f"{name}.csv").exists()]
    if earlier and not (out / f"{_NOTES}.csv").exists():
        raise InputError(f"{earlier[0]} exists and was kept. Choose another folder.")
    for own in earlier:  # a table of an earlier fit would pass for one of this
        own.unlink()
    for name, rows in sheets.items():
        write_atomically(out / f"{name}.csv", as_csv(rows).encode("utf-8-sig"), private=False)


def sheets_of(found: Tables) -> dict[str, list[list[Any]]]:
    """Return each table under its header, and last the notes."""
    sheets: dict[str, list[list[Any]]] = {
        name: [list(rows[0]), *([row[head] for head in rows[0]] for row in rows)]
        for name, rows in found.tables.items()
    }
    about = {
        "fit": found.fit,
        "intervals": f"lower and upper are the ends of {level(found.alpha)} confidence intervals.",
        "units": "Risks, shares and their differences are proportions, so 0.01 is 1%.",
    }
    notes = [*about.items(), *((own.code, own.text) for own in found.warnings)]
    return sheets | {_NOTES: [["about", "note"], *map(list, notes)]}


def as_workbook(found: Tables) -> bytes:
    from xlsxwriter import Workbook

    with Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        decimals, tiny = (book.add_format({"num_format": own}) for own in ("0.0###", "0.0E+00"))
        for name, rows in sheets_of(found).items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            for column, cells in enumerate(zip(*rows, strict=True)):
                longest = max(len(own) for own in cells if isinstance(own, str))
                sheet.set_column(column, column, min(max(longest, 9) + 2, _WIDEST))
                for row, cell in enumerate(cells):
                    if isinstance(cell, str):  # `write` would take "=..." for a formula
                        style = bold if not row else wrapped if len(cell) > _WIDEST else None
                        sheet.write_string(row, column, cell, style)
                    elif cell is not None:
                        style = None if cell % 1 == 0 else tiny if abs(cell) < 1e-4 else decimals
                        sheet.write_number(row, column, cell, style)
    return content.getvalue()
