"""What `check` can find."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NOTE = 0  # beside WARNING and ERROR of core.problems


class Finding(NamedTuple):
    source: str
    level: int
    message: str
    fix: Mapping[str, Any] = {}  # rig parameters by dotted name


def fixes_of(findings: list[Finding]) -> dict[str, Any]:
    return {name: value for finding in findings for name, value in finding.fix.items()}
