"""A calibration while it is being recorded: progress and advice, updated recursively.

The samples are kept as well, and the result is `calibrate` on them, so a live calibration is the
one that a bag of the same minute would give.
"""

from dataclasses import dataclass

import numpy as np

from com_estimation.calibration import checks, mounts, movement
from com_estimation.calibration.advice import Advisor
from com_estimation.calibration.levers import levers_of
from com_estimation.calibration.regression import STEP_S, Regression
from com_estimation.calibration.takes import (
    Stored,
    advance,
    floats,
    pipeline_for,
    require_rising,
    run,
)
from com_estimation.calibration.track import Track, weigh
from com_estimation.core.samples import Block
from com_estimation.core.sweep import Sweep
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig

STAND_S = 3.0
_SQUAT_S = 8.0  # the time given for the movement that shows raw IMUs the way forward
_CONTEXT_NS = 1_300_000_000  # what the filters of a Track need on each side of a row
_ADVICE_NS = 3_000_000_000  # advice stands long enough to be followed
_MIN_USED_S = 15.0  # the noise, and with it the uncertainty, is not known sooner


@dataclass(frozen=True)
class Progress:
    advice: str
    fraction: float = 0.0
    used_s: float = 0.0
    sd_m: float = np.nan
    rank: int = 0
    parameters: int = 0


class Session:
    def __init__(self, rig: Rig, stored: Stored) -> None:
        checks.settings(rig)
        self.stored, self.progress = stored, Progress("stand still, upright and facing +x")
        self._rig = rig
        self._learner: _Learner | None = None
        self._mounted = False

    def keep(self, blocks: list[Block]) -> list[Block]:
        """Store the blocks of those sensors that were there in the opening stance."""
        stored = self.stored
        if stored.seconds < STAND_S:
            stored.streams = list(dict.fromkeys([*stored.streams, *(b.stream for b in blocks)]))
        blocks = [block for block in blocks if block.stream in stored.streams]
        stored.add(blocks)
        return blocks

    def add(self, blocks: list[Block]) -> None:
        blocks = self.keep(blocks)
        if self._learner is not None:
            self.progress = self._learner.add(blocks)
        elif self.stored.seconds >= STAND_S and not self._mounted:
            self._begin()

    def _begin(self) -> None:
        stored, rig = self.stored, self._rig
        raw = stored.raw_imus(rig)
        checks.streams([stored], rig)
        if raw and self.progress.advice.startswith("squat") and stored.seconds < STAND_S + _SQUAT_S:
            return
        setup, sweep = run(stored, rig, None)
        found = mounts.find(setup, [sweep], raw)
        if raw & set(mounts.worn(setup)) and stored.seconds < STAND_S + _SQUAT_S:
            self.progress = Progress("squat once, bowing and swinging the arms forward")
            return
        self._mounted = True
        if setup.wrenches:
            self._learner = _Learner(stored, rig, found.calibration())
            self.progress = self._learner.progress
        else:
            self.progress = Progress("done; without force sensors only the mounts are found", 1.0)


class _Learner:
    """Runs new samples through a pipeline of its own and adds their rows to the regression."""

    def __init__(self, stored: Stored, rig: Rig, calibration: Calibration) -> None:
        setup, sweep = run(stored, rig, calibration)
        assert setup.body is not None
        self._setup, self._levers = setup, levers_of(setup, sweep)
        self._mass, free = weigh([Track(setup, sweep)]), floats(setup)
        self._regression = Regression(self._levers.prior, 2, free)
        self._advisor = Advisor(setup.body, self._levers, sweep, free)
        self._episodes = movement.Episodes(free)
        self._recent: Sweep | None = None
        self._done_ns, self._rows = int(sweep.stamps[0]), 0
        self._pipeline = pipeline_for(stored, rig, calibration)
        self._advised = self._done_ns - _ADVICE_NS, "move freely"
        self.progress = Progress(self._advised[1])
        for part in stored.parts:
            self.add(part)

    def add(self, blocks: list[Block]) -> Progress:
        new = advance(self._pipeline, blocks)
        if not new:
            return self.progress
        sweep = Sweep.join([self._recent, *new] if self._recent else new)
        require_rising(sweep)
        until = max(self._done_ns, int(sweep.stamps[-1]) - _CONTEXT_NS)
        self._recent = sweep.rows(
            slice(int(np.searchsorted(sweep.stamps, until - _CONTEXT_NS)), None)
        )
        if until == self._done_ns:
            return self.progress
        track = Track(self._setup, sweep)
        wanted = (track.stamps > self._done_ns) & (track.stamps <= until)
        rows = movement.observe(track, self._levers, self._mass, self._episodes, wanted).rows
        self._regression.add(rows)
        self._done_ns, self._rows = until, self._rows + len(rows)

        posterior, used = self._regression.solve(), self._rows * STEP_S
        known = self._advisor.progress(posterior.covariance, self._setup.rig.sesc.target_sd_m)
        fraction = min(known, used / _MIN_USED_S)
        if until >= self._advised[0] + _ADVICE_NS:
            self._advised = until, self._advisor.advice(posterior)
        advice = "done" if fraction == 1 else self._advised[1]
        if fraction < 1 and wanted.any() and not track.carried(self._mass)[wanted].any():
            advice = "stand on the force sensors, and touch nothing else"
        sd = self._advisor.uncertainty(posterior.covariance)
        self.progress = Progress(advice, fraction, used, sd, posterior.rank, len(posterior.mean))
        return self.progress
