"""Picks rosbag2's messages out of the pages of a database that SQLite can no longer walk.

A table is a tree, and one lost inner page hides every leaf below it. The leaves themselves can
be recognised wherever they lie: https://www.sqlite.org/fileformat.html, sections 1.6 and 2.1.
"""

from collections.abc import Callable, Iterator

Row = tuple[int, int, bytes]  # topic id, time, message

_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by type; 8 is 0, and 9 is 1


def messages_in(page: bytes, read_page: Callable[[int], bytes]) -> Iterator[Row]:
    """The intact rows (id, integer, integer, blob) of a page, if it is a table's leaf."""
    if page[:1] != bytes([_LEAF]):
        return
    for cell in range(min(int.from_bytes(page[3:5], "big"), len(page) // 8)):
        try:
            at = int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell], "big")
            yield _row(_payload(page, at, read_page))
        except (IndexError, KeyError, ValueError):
            continue


def _payload(page: bytes, at: int, read_page: Callable[[int], bytes]) -> bytes:
    size, at = _varint(page, at)
    _, at = _varint(page, at)  # the row id
    most, least = len(page) - 35, (len(page) - 12) * 32 // 255 - 23
    if size <= most:
        return page[at : at + size]
    local = least + (size - least) % (len(page) - 4)
    local = local if local <= most else least
    pieces, link, seen = [page[at : at + local]], page[at + local : at + local + 4], {bytes(4)}
    for _ in range((size - local) // (len(page) - 4) + 1):
        if link in seen:
            break
        seen.add(link)
        overflow = read_page(int.from_bytes(link, "big"))
        if not any(overflow):
            raise ValueError("the rest was never written")
        link = overflow[:4]
        pieces.append(overflow[4:])
    return b"".join(pieces)[:size]


def _row(record: bytes) -> Row:
    at, null, *kinds = record[:4]
    blob, end = _varint(record, 4)
    if null or end != at or blob % 2:
        raise ValueError("a row of another table")
    numbers = []
    for kind in kinds:
        size = _INTEGER_BYTES[kind]
        numbers.append(int.from_bytes(record[at : at + size], "big", signed=True) + (kind == 9))
        at += size
    if len(record) - at != (blob - 12) // 2:
        raise ValueError("cut short")
    return numbers[0], numbers[1], record[at:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError("too large")
