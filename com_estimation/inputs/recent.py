"""Keeps a brief fault on show long enough to be seen."""

from collections.abc import Hashable

_SHOWN_NS = 5 * 10**9


class Recent:
    """Problems are asked for now and then: offline only once in thousands of rows."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[int, int | None]] = {}

    def has_risen(self, key: Hashable, count: int, now_ns: int) -> bool:
        """Whether `count` has risen since it was last given, or was seen to in the last seconds."""
        before, when = self._seen.get(key, (0, None))
        if count > before:
            when = now_ns
        elif when is not None and not 0 <= now_ns - when < _SHOWN_NS:
            when = None  # for good, even if time loops
        self._seen[key] = count, when
        return when is not None
