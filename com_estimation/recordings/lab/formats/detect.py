"""Reads one lab file, whatever its name."""

from pathlib import Path

from com_estimation.core.errors import RecordingError
from com_estimation.core.files import decode
from com_estimation.recordings.lab.formats import (
    apdm,
    bioware,
    c3d,
    mvnx,
    opensim,
    plain,
    vicon,
    xio,
    xsens,
)
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, key
from com_estimation.recordings.lab.trial import Trial

# Each returns None for a file that is not of its kind.
_LAYOUTS = (opensim.read_storage, opensim.read_trc, vicon.read, bioware.read)
_HEADINGS = (xsens.read, apdm.read, xio.read)  # plain tables, on which --column has the last word
_FOREIGN = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file. Export it as CSV",
    b"MATLAB ": "a MATLAB file. Export it as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\xfa\xff": "an Xsens binary log. Export it as text from MT Manager",
    b"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`",
}


def read_file(path: Path, head: bytes, options: ReadOptions) -> Trial:
    """`head` is the first few kilobytes of the file."""
    if not head.strip():
        raise RecordingError(f"{path} is empty. Check that the export finished.")
    if c3d.recognises(head):
        return c3d.read(path, head, options)
    for magic, remedy in _FOREIGN.items():
        if head.startswith(magic):
            raise RecordingError(f"{path} is {remedy}.")
    if "<mvnx" in decode(head):
        return mvnx.read(path)
    sheet = Sheet(path)
    mapped = {
        key(name)
        for target, names in options.columns.items()
        for name in names.split(",")
        if target != "time" and key(name) and not key(name).isdecimal()
    }
    by_hand = mapped and sheet.find(mapped.intersection) is not None
    for reader in _LAYOUTS if by_hand else (*_LAYOUTS, *_HEADINGS):
        if trial := reader(sheet, options):
            return trial
    return plain.read(sheet, options)
