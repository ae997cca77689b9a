"""What a user can say about lab files where the files themselves do not."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

ALIGNMENTS = ("auto", "stamps", "start", "movement")
UP_AXES = ("x", "y", "z", "-x", "-y", "-z")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name; docs/files.md describes them.

    A key of `columns`, `units` or `plates` may start with `FILE:`, and then holds for that file.
    """

    segments: Mapping[str, str] = field(default_factory=dict)  # sensor or file ("": the only one)
    columns: Mapping[str, str] = field(default_factory=dict)  # "pelvis.acc": "ax,ay,az"
    units: Mapping[str, str] = field(default_factory=dict)  # "gyro": "deg/s"
    rate: float | None = None  # Hz, for files without times
    up: str | None = None
    plates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # x, y (m), yaw (deg)
    zero_plates: bool = True
    align: str = "auto"
    offsets: Mapping[str, float] = field(default_factory=dict)  # file: s added after alignment
    pelvis_pose: bool = False
    mass: float | None = None  # kg; the load of a plate that gives only its CoP
    rates: Mapping[str, float] = field(default_factory=dict)  # file: its `rate`
    ups: Mapping[str, str] = field(default_factory=dict)  # file: its `up`
    among_others: str = ""  # the name of the file being read, if there are several

    def for_file(self, path: Path, several: bool) -> "ReadOptions":
        """What holds for `path`. An option that names it overrules one that names no file."""

        def own(entries: Mapping[str, str]) -> dict[str, str]:
            parts = [(*name.rpartition(":")[::2], value) for name, value in entries.items()]
            return {name: value for file, name, value in sorted(parts) if is_named(path, file)}

        return replace(
            self,
            columns=own(self.columns),
            units=own(self.units),
            rate=next((v for file, v in self.rates.items() if is_named(path, file)), self.rate),
            up=next((v for file, v in self.ups.items() if is_named(path, file)), self.up),
            among_others=path.name if several else "",
        )

    def named_files(self) -> dict[str, str]:
        """Each file that an option names, with that option."""
        named = {name.rpartition(":")[0]: "--column" for name in self.columns}
        named |= {name.rpartition(":")[0]: "--unit" for name in self.units}
        named |= dict.fromkeys(self.rates, "--rate") | dict.fromkeys(self.ups, "--up")
        return {file: flag for file, flag in named.items() if file}

    def advice(self, text: str) -> str:
        """`text` with the file's name in the options that it proposes, to spare the other files."""
        if not self.among_others:
            return text
        proposed = r"(--unit|--column) (?=[\w.]+=)|(--rate) (?=HZ)|(--up)=(?=-?[xyz])"
        name = shlex.quote(self.among_others)
        return re.sub(proposed, lambda found: f"{found[found.lastindex or 0]} {name}:", text)


def is_named(path: Path, name: str) -> bool:
    """Whether `name` is empty, or is the file or the folder or workbook that holds it."""
    return not name or any(
        name == place.stem or place.parts[-len(Path(name).parts) :] == Path(name).parts
        for place in (path, path.parent)
    )
