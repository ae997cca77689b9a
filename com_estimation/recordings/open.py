"""Opens bags, lab files and folders of lab files as one recording."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array, Block, Recording, Stream
from com_estimation.recordings.bags.reader import is_bag, open_bag
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.read_options import ReadOptions, is_named
from com_estimation.recordings.lab.table import NoSamplesError
from com_estimation.recordings.lab.trial import Markers, Signal, Trial
from com_estimation.recordings.results.earlier import is_result
from com_estimation.rig.schema import Rig

if TYPE_CHECKING:
    from com_estimation.recordings.lab.merge import Merged

Paths = str | Path | Sequence[str | Path]

MAX_FILES = 200
MAX_MERGED_SAMPLES = 20_000_000  # of a bag that is merged with other files, in memory
_SUFFIXES = {".c3d", ".csv", ".tsv", ".txt", ".mot", ".sto", ".trc", ".mvnx", ".forces", ".xdf"}
_TABLES = {".xlsx", ".mat", ".h5", ".hdf5"}  # read from a folder only if an option names them

log = logging.getLogger(__name__)


def open_recording(
    paths: Paths, options: ReadOptions | None = None, rig: Rig | None = None
) -> Recording:
    """A single bag is read as a stream; anything else is read whole and merged.

    `rig` tells how to read a single bag's own message types, and a pose on /tf.
    """
    given, options = _listed(paths), options or ReadOptions()
    if len(given) == 1 and is_bag(given[0]):
        if options != ReadOptions(mass=options.mass):
            log.warning("options for lab files do not apply to a bag; its rig describes it")
        return open_bag(given[0], rig)
    return open_files(given, options).recording


def open_files(paths: Paths, options: ReadOptions | None = None) -> "Merged":
    """The recording together with its markers and the files that it came from."""
    from com_estimation.recordings.lab.merge import merge

    options = options or ReadOptions()
    for quantity, unit in options.units.items():
        units.required_scale(quantity.rpartition(":")[2], unit, "--unit")
    given = _listed(paths)
    trials = [trial for path in given for trial in _read(path, options, len(given) > 1)]
    for file, flag in options.named_files().items():
        if not any(is_named(trial.path, file) for trial in trials):
            listing = ", ".join(trial.path.name for trial in trials)
            raise RecordingError(f"{flag} names {file!r}, and the files are: {listing}.")
    for target, names in options.columns.items():
        file, _, name = target.rpartition(":")
        if not any(name in trial.mapped and is_named(trial.path, file) for trial in trials):
            raise RecordingError(
                f"--column {target}={names} fits no plain table among the files. "
                "Check its column names."
            )
    return merge(trials, options)


def marker_reference(
    paths: Paths, options: ReadOptions | None = None, sex: str = "unspecified"
) -> dict[str, Array]:
    """`time`, `com_x`, `com_y` and `com_z`, on the clock and in the frame of `open_recording`."""
    return reference_columns(open_files(paths, options).markers, sex)


def reference_columns(markers: Markers | None, sex: str) -> dict[str, Array]:
    from com_estimation.recordings.lab.marker_com import marker_com

    if markers is None:
        raise RecordingError("a marker CoM needs markers. Add a C3D, TRC, Vicon CSV or MVNX file.")
    x, y, z = marker_com(markers, sex).T
    return {"time": markers.stamps / 1e9, "com_x": x, "com_y": y, "com_z": z}


def _listed(paths: Paths) -> list[Path]:
    given = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if not 0 < len(given) <= MAX_FILES:
        raise RecordingError(f"{len(given)} files were given. Give between 1 and {MAX_FILES}.")
    return list(dict.fromkeys(given))


def _read(path: Path, options: ReadOptions, several: bool) -> list[Trial]:
    from com_estimation.recordings.lab.formats.detect import read_file

    if is_bag(path):
        return [_bag_trial(path)]
    try:
        if path.is_dir():
            return _read_folder(path, options)
        if path.exists() and not path.is_file():
            raise RecordingError(f"{path} is not a regular file. Save its content to one.")
        if is_result(path):
            raise RecordingError(f"{path} is a result of `estimate`. Give the recording instead.")
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as cause:
        raise RecordingError(f"cannot read {path}: {cause.strerror}. Check the path.") from cause
    with np.errstate(all="ignore"):  # what is not finite is dealt with as missing
        return read_file(path, head, options, several)


def _read_folder(folder: Path, options: ReadOptions) -> list[Trial]:
    """The files of one trial. Those that hold no samples, such as notes, are passed over."""
    named = options.named_files()
    files = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _SUFFIXES
        or (path.suffix.lower() in _TABLES and {path.name, path.stem} & named.keys())
        if path.is_file() and not path.name.startswith(".") and not is_result(path)
    ]
    trials, left_out = [], []
    for path in _listed(files) if files else []:
        try:
            trials += _read(path, options, True)
        except NoSamplesError:
            left_out.append(path.name)
    if left_out:
        log.warning("%s: no sensor data is read from %s", folder, ", ".join(left_out))
    if not trials:
        raise RecordingError(f"{folder} holds no bag and no lab file. Check the path.")
    return trials


def _bag_trial(path: Path) -> Trial:
    bag = open_bag(path)
    if bag.sample_count > MAX_MERGED_SAMPLES:
        raise RecordingError(
            f"{path} has {bag.sample_count} samples, and a bag that is merged may have "
            f"{MAX_MERGED_SAMPLES}. Cut it to the trial."
        )
    parts: dict[tuple[Stream, str, tuple[str, ...]], list[Block]] = {}
    for chunk in bag.chunks():
        for block in chunk:
            parts.setdefault((block.stream, block.frame, block.names), []).append(block)
    trial = Trial(path, "bag", transforms=bag.transforms, description=bag.description)
    for (stream, frame, names), blocks in parts.items():
        stamps = np.concatenate([block.stamps for block in blocks])
        if (np.diff(stamps) < -(10**9)).any():
            raise RecordingError(f"{path}: time jumps back on {stream.topic}. Cut the bag there.")
        order = np.argsort(stamps, kind="stable")
        values = np.concatenate([block.values for block in blocks])[order]
        trial.signals.append(
            Signal(stream.kind, "", stamps[order], values, None, stream.topic, frame, names)
        )
    return trial
