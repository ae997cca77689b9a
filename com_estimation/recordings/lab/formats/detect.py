"""Reads one lab file, whatever its name. A known layout is tried before any column is guessed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from com_estimation.core.errors import RecordingError
from com_estimation.core.files import decode
from com_estimation.recordings.lab.formats import (
    apdm,
    arrays,
    bioware,
    c3d,
    cortex,
    delsys,
    loggers,
    motek,
    motive,
    mvnx,
    noraxon,
    opensim,
    plain,
    qualisys,
    shimmer,
    trc,
    vicon,
    workbook,
    xdf,
    xio,
    xsens,
)
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, key
from com_estimation.recordings.lab.trial import Trial

# Each returns None for a file that is not of its kind.
_LAYOUTS = (opensim.read, trc.read, vicon.read, bioware.read, qualisys.read, motive.read_markers)
# These are plain tables too, on which --column has the last word.
_HEADINGS = (
    *(cortex.read, motek.read, motive.read_plate, delsys.read, shimmer.read, noraxon.read),
    *(xsens.read, apdm.read, xio.read, loggers.read),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\xfa\xff": "an Xsens binary log. Export it as text from MT Manager",
    b"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`",
}

log = logging.getLogger(__name__)


def read_file(path: Path, head: bytes, options: ReadOptions, several: bool) -> list[Trial]:
    """`head` is the first few kilobytes of the file, and `several` says that there are others."""
    if not head.strip():
        raise NoSamplesError(f"{path} is empty. Check that the export finished.")
    for magic, remedy in _FOREIGN.items():
        if head.startswith(magic):
            raise RecordingError(f"{path} is {remedy}.")
    if head.startswith(b"PK\x03\x04"):
        return _read_sheets(path, workbook.sheets(path), options, several)
    if head.startswith(b"XDF:"):
        trials = _read_sheets(path, xdf.sheets(path), options, several)
        for trial in trials:
            trial.clock = str(path)
        return trials
    with _advising(options.for_file(path, several)) as own:
        if c3d.recognises(head):
            return [c3d.read(path, own)]
        if head.startswith((b"MATLAB ", arrays.HDF5)) and b"\0" in head:
            return [plain.read(*arrays.mapped_sheet(path, head, own))]
        return [mvnx.read(path) if "<mvnx" in decode(head) else _read_sheet(Sheet(path), own)]


@contextmanager
def _advising(options: ReadOptions) -> Iterator[ReadOptions]:
    try:
        yield options
    except RecordingError as error:
        raise type(error)(options.advice(str(error))) from error


def _read_sheets(
    path: Path, sheets: list[Sheet], options: ReadOptions, several: bool
) -> list[Trial]:
    trials, refusals = [], {}
    for sheet in sheets:
        try:
            with _advising(options.for_file(sheet.path, several or len(sheets) > 1)) as own:
                trials.append(_read_sheet(sheet, own))
        except NoSamplesError as error:
            refusals[sheet.path.name] = str(error)
    if not trials:
        raise NoSamplesError(" ".join([*refusals.values()][:3]) or f"{path} holds no sensor data.")
    if refusals:
        log.warning("%s: no sensor data is read from %s", path, ", ".join(refusals))
    return trials


def _read_sheet(sheet: Sheet, options: ReadOptions) -> Trial:
    mapped = {
        key(name)
        for target, names in options.columns.items()
        for name in names.split(",")
        if target != "time" and key(name) and not key(name).isdecimal()
    }
    by_hand = mapped and sheet.find(lambda keys: _has_any(keys, mapped)) is not None
    for reader in _LAYOUTS if by_hand else (*_LAYOUTS, *_HEADINGS):
        if trial := reader(sheet, options):
            return trial
    return plain.read(sheet, options)


def _has_any(keys: list[str], names: set[str]) -> bool:
    """A header's key may go on with its unit."""
    return any(f"{found}_".startswith(f"{name}_") for found in keys for name in names)
