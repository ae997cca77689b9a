"""Excel workbooks. Each sheet is read as the text file that it could be saved as."""

import datetime
import warnings
import zipfile
from pathlib import Path

from com_estimation.core.errors import RecordingError
from com_estimation.core.extras import require
from com_estimation.recordings.lab.table import LIMIT_MB, Sheet


def sheets(path: Path) -> list[Sheet]:
    """Several are named like files in a folder: `trial.xlsx/Gyroscope`."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError):
        sizes = {}
    if "xl/workbook.xml" not in sizes:
        raise RecordingError(
            f"{path} is a zip archive, or a workbook of another kind than .xlsx. "
            "Save the sheet as CSV, or unpack it."
        )
    if sum(sizes.values()) > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} unpacks to over {LIMIT_MB} MB. Save the sheet as CSV.")
    openpyxl, found = require("openpyxl", "files"), {}
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]
                if any(map(any, rows)):
                    found[sheet.title] = rows
    except Exception as cause:  # of many kinds, in a damaged workbook
        raise RecordingError(f"{path} is a damaged workbook ({cause}). Save it again.") from cause
    result = []
    for title, rows in found.items():
        width = max(map(len, rows))
        lines = ["\t".join(row) + "\t" * (width - len(row)) for row in rows]
        result.append(Sheet(path / title if len(found) > 1 else path, lines))
    return result


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
