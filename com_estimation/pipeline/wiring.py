"""Checks that the stages keep to what they declare. A breach is a bug, and no user's mistake."""

from collections.abc import Sequence

from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Stage


def check_order(stages: Sequence[Stage]) -> None:
    """No stage may read what only a later one writes."""
    written: set[str] = set()
    for k, stage in enumerate(stages):
        written |= set(stage.writes)
        for later in stages[k + 1 :]:
            if early := (set(stage.reads) - written) & set(later.writes):
                raise RuntimeError(
                    f"{type(stage).__name__} reads {sorted(early)}, which "
                    f"{type(later).__name__} writes after it."
                )


def update_checked(stage: Stage, sweep: Sweep) -> None:
    """Update, and check that a stage which declares its results adds no others."""
    before = set(sweep.extras)
    stage.update(sweep)
    if stage.writes and (undeclared := set(sweep.extras) - before - set(stage.writes)):
        raise RuntimeError(f"{type(stage).__name__} writes {sorted(undeclared)} undeclared.")
