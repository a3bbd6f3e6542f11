"""The cells of an Excel or OpenDocument workbook."""

import io
from datetime import date, time, timedelta
from typing import Any

from topostore.errors import InputError
from topostore.text import trimmed

SUFFIXES = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(content: bytes) -> bool:
    """Names deceive: many a download called .xls is text."""
    return content.startswith(_SIGNATURES)


def read_sheets(content: bytes, name: str, wanted: str | None) -> dict[str, list[list[Any]]]:
    """The rows of the sheet `wanted`, or of each sheet that is not hidden."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in listed
            if sheet.name == wanted or (not wanted and sheet.visible == SheetVisibleEnum.Visible)
        }
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic of the reader, on a damaged file, is no Exception.
        raise InputError(
            f"Cannot read {name} as a workbook: {str(error).rstrip('.')}. "
            "Save it again without a password, as .xlsx or CSV."
        ) from None
    if wanted and not sheets:
        known = ", ".join(sheet.name for sheet in listed)
        raise InputError(f"{name} has no sheet {wanted!r}. Its sheets are: {known}.")
    return {title: [list(map(_plain, row)) for row in rows] for title, rows in sheets.items()}


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return trimmed(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if isinstance(cell, timedelta):  # A spreadsheet takes the angle 36:35:07 for a duration.
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" * (cell < timedelta())
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(
            ".000"
        )
    return cell.isoformat() if isinstance(cell, date | time) else cell
