"""Finds the files of a bag and opens each by its content."""

import logging
import re
import shutil
import tempfile
import weakref
from pathlib import Path

import yaml

from com_estimation.core.errors import RecordingError
from com_estimation.core.files import read_text
from com_estimation.recordings.bags import mcap
from com_estimation.recordings.bags import ros1 as bag_ros1
from com_estimation.recordings.bags import sqlite as bag_sqlite
from com_estimation.recordings.bags.parts import ZSTD_MAGIC, Storage, unzstd_file

_log = logging.getLogger(__name__)
_STORAGES: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    bag_sqlite.MAGIC: bag_sqlite.SqliteBag,
    bag_ros1.MAGIC: bag_ros1.Ros1Bag,
}
_METADATA = "metadata.yaml"


def is_bag(path: Path) -> bool:
    """Whether `path` is a bag's folder, its metadata.yaml, or a storage file of any name."""
    try:
        if path.is_dir():
            return (path / _METADATA).is_file() or bool(_stored_in(path))
        return path.name == _METADATA or _storage_of(path) is not None
    except OSError:
        return False


def open_storages(path: Path) -> list[Storage]:
    """The files of a bag, in the order they were recorded."""
    if path.name == _METADATA and path.is_file():
        path = path.parent
    files = _files_in(path) if path.is_dir() else [path]
    return [_open(file) for file in files]


def _head(path: Path) -> bytes:
    if not path.is_file():
        path.stat()  # raises if it is missing; a pipe or a device must not be opened
        return b""
    with path.open("rb") as file:
        return file.read(16)


def _storage_of(path: Path) -> type[Storage] | None:
    head = _head(path)
    if head.startswith(ZSTD_MAGIC):
        head = next(unzstd_file(path), b"")
    return next((kind for magic, kind in _STORAGES.items() if head.startswith(magic)), None)


def _stored_in(folder: Path) -> list[Path]:
    """Storage files in natural order, so that bag_10 follows bag_9."""
    files = {file for file in folder.iterdir() if file.is_file() and _storage_of(file)}
    files = {file for file in files if not file.name.startswith(".")}
    # Compression that was interrupted leaves the original beside its copy.
    files = {file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files}
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name))


def _files_in(folder: Path) -> list[Path]:
    stored = _stored_in(folder)
    if not stored:
        raise RecordingError(
            f"{folder} holds no readable .mcap, .db3 or .bag file. Give the folder of one bag."
        )
    listed = [folder / name for name in _listed(folder)]
    if any(file in stored for file in listed):
        for file in listed:
            if file not in stored:
                _log.warning("%s is missing or unreadable. Reading the rest of the bag.", file)
        return [file for file in listed if file in stored]
    series = {re.sub(r"(_[\d-]{19})?_\d+$", "", file.name.split(".")[0]) for file in stored}
    if len(series) > 1:
        raise RecordingError(
            f"{folder} has no {_METADATA} and holds several recordings "
            f"({', '.join(sorted(series)[:3])}). Give one of its files."
        )
    if _storage_of(stored[0]) is not bag_ros1.Ros1Bag:
        _log.warning("%s has no usable %s. Reading the files that it holds.", folder, _METADATA)
    return stored


def _listed(folder: Path) -> list[str]:
    try:
        text = read_text(folder / _METADATA, RecordingError, limit_mb=20)
        document = yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        names = document["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(Path(name).name for name in names))
    except (RecordingError, yaml.YAMLError, KeyError, TypeError):
        return []


def _open(path: Path) -> Storage:
    kind = _storage_of(path)
    if kind is None:
        raise RecordingError(f"{path} is not an MCAP, sqlite3 or ROS 1 bag. Give a bag's folder.")
    if not _head(path).startswith(ZSTD_MAGIC):
        return kind(path)
    folder = Path(tempfile.mkdtemp(prefix="com-estimation-"))
    try:
        try:
            with (folder / path.stem).open("wb") as file:
                file.writelines(unzstd_file(path))
        except OSError as cause:
            raise RecordingError(
                f"cannot unpack {path} into {folder.parent}: {cause.strerror}. "
                "Free space there, or set TMPDIR."
            ) from cause
        storage = kind(folder / path.stem)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(storage, shutil.rmtree, folder, ignore_errors=True)
    return storage
