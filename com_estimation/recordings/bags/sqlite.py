"""Reads the sqlite3 storage of rosbag2, whole or damaged, and never changes the file."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.bags.parts import PART_BYTES, Channel, Messages, Storage
from com_estimation.recordings.bags.sqlite_pages import Row, messages_in

MAGIC = b"SQLite format 3\0"
_WHOLE = "typeof(topic_id) = 'integer' AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"


class SqliteBag(Storage):
    """A place is a range of row ids or, in a damaged file, of pages."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        # A write-ahead log holds the last messages; without one, nothing needs to be locked.
        log = Path(f"{path}-wal")
        logged = log.exists() and log.stat().st_size > 0
        if logged and not (Path(f"{path}-shm").exists() or os.access(path.parent, os.W_OK)):
            raise RecordingError(
                f"{path} was not closed, and SQLite can recover it only in a writable folder. "
                "Copy the bag to one."
            )
        self._uri = f"{path.absolute().as_uri()}?{'mode=ro' if logged else 'immutable=1'}"
        header = self.read(0, 100)
        self._page_bytes = int.from_bytes(header[16:18], "big")
        self._page_bytes = self._page_bytes if self._page_bytes >= 512 else 65536
        pages = path.stat().st_size // self._page_bytes
        self._broken = not logged and pages != int.from_bytes(header[28:32], "big")
        if logged or self._broken:
            self.warn_cut_short()
        for key, topic, kind in self._rows("SELECT id, name, type FROM topics"):
            self.channels[key] = Channel(str(topic), str(kind))
        if any(self._rows("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'")):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            self.definitions = {str(kind): str(text) for kind, text in self._rows(query)}
        if not self._broken:
            self._walk()
        self._by_pages = self._broken
        if self._by_pages:
            self.parts, self.counts = [], {}
            step = PART_BYTES // self._page_bytes
            for first in range(1, pages + 1, step):
                self.survey((first, first + step - 1), self.load((first, first + step - 1)))

    def load(self, place: tuple[int, int]) -> Messages:
        query = "SELECT topic_id, timestamp, data FROM messages WHERE id BETWEEN ? AND ?"
        source = (
            self._salvage(*place) if self._by_pages else self._rows(f"{query} AND {_WHOLE}", *place)
        )
        rows = list(source)
        table = np.zeros((len(rows), 4), np.int64)
        if rows:
            table[:, :2] = [row[:2] for row in rows]
        return Messages.of(b"", table).replaced([row[2] for row in rows])

    def _walk(self) -> None:
        query = f"SELECT topic_id, timestamp, id, length(data) FROM messages WHERE {_WHOLE}"
        rows, size = [], 0
        for row in self._rows(f"{query} ORDER BY id"):
            rows.append(row)
            size += row[3] + 32
            if size > PART_BYTES:
                self._add(rows)
                rows, size = [], 0
        if rows:
            self._add(rows)

    def _add(self, rows: list[Any]) -> None:
        self.survey((rows[0][2], rows[-1][2]), Messages.of(b"", np.array(rows, np.int64)))

    def _rows(self, query: str, *values: int) -> Iterator[Any]:
        """The rows up to the first damaged page."""
        try:
            with closing(sqlite3.connect(self._uri, uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # accept a file that is too short
                yield from database.execute(query, values)
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            self._broken = True
            self.warn_damaged()

    def _salvage(self, first: int, last: int) -> Iterator[Row]:
        with self.path.open("rb") as file:

            def page(number: int) -> bytes:
                file.seek(max(number - 1, 0) * self._page_bytes)
                data = file.read(self._page_bytes)
                return data if len(data) == self._page_bytes else b""

            for number in range(first, last + 1):
                yield from messages_in(page(number), page)
