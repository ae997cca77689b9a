"""The network as a stage of the pipeline."""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.estimators.tcn.catalogue import choose
from com_estimation.estimators.tcn.channels import Channels
from com_estimation.estimators.tcn.model import HISTORY, RATE_HZ, STATURE_M
from com_estimation.estimators.tcn.stream import MAX_GAP_NS, NOVELTY, SD, Stream

_PATIENCE_NS = round(2e9 * HISTORY / RATE_HZ)
_COM_HEIGHT = 0.55  # of the stature
_LIGHT, _OFF_PLATES_NS = 0.35, 5 * 10**9  # of the weight; how long the network then runs


class TcnStage(Stage):
    """Writes `extras["tcn"]`, and four more arrays, forward and left:

    tcn_velocity     (n, 2): the CoM's velocity v over the ground or the belt
    tcn_velocity_sd  (n, 2): its standard deviation
    tcn_capture      (n, 2): capture point - CoP = CoM - CoP + v sqrt(h / g), h from the stature
    tcn_novelty      (n,): the input's distance from the training data, which reaches about 1

    The standard deviations are the network's own for this input, times the novelty above 1. Its
    errors last: one in speed may stay for a whole walk.

    Rows for which the best model has no answer, because one of its sensors is out, go to the next.
    With plates, `fused` needs no network while they carry the body, so it rests until they have
    not for a moment, and then answers for 5 s.
    """

    reads = ("ground",)
    writes = ("tcn", "tcn_velocity", "tcn_velocity_sd", "tcn_capture", "tcn_novelty")

    def __init__(self, setup: Setup) -> None:
        self._height, models = setup.rig.subject.height, choose(setup)
        self.model = models[0]
        self._streams = {model: Stream(model, self._height) for model in models}
        self._channels = {model: Channels(setup, model.imus) for model in models}
        self._limit = setup.rig.tcn.max_novelty
        self._is_method = setup.rig.method == "tcn"
        self._lead_s = math.sqrt(_COM_HEIGHT * (self._height or STATURE_M) / GRAVITY)
        rests = setup.has_plates and not self._is_method
        self._light_n, self._until = _LIGHT * setup.weight_n if rests else None, -1
        self._novelty = math.nan
        self._stamp = self._known_at = -1

    def take_over(self, earlier: Stage) -> None:
        if isinstance(earlier, TcnStage) and earlier._height == self._height:
            self._streams = {m: earlier._streams.get(m, own) for m, own in self._streams.items()}
            self._until = earlier._until

    def update(self, sweep: Sweep) -> None:
        rows = self._answers(sweep)
        relative, capture = np.empty((len(rows), 9)), np.empty((len(rows), 2))
        _judge(rows, self._limit, self._lead_s, relative, capture)
        sweep.extras.update(
            tcn=relative,
            tcn_velocity=rows[:, 4:NOVELTY],
            tcn_velocity_sd=rows[:, SD.start + 4 : SD.stop],
            tcn_capture=capture,
            tcn_novelty=rows[:, NOVELTY],
        )
        if len(rows):
            self._novelty, self._stamp = rows[-1, NOVELTY], int(sweep.stamps[-1])
            if not math.isnan(self._novelty):
                self._known_at = self._stamp
            elif self._known_at < 0:
                self._known_at = int(sweep.stamps[0])

    def _answers(self, sweep: Sweep) -> Array:
        rows, wanted = np.full((len(sweep), SD.stop), np.nan), self._wanted(sweep)
        for model, stream in self._streams.items():
            if wanted is None:
                rows = stream.push(sweep.stamps, self._channels[model].read(sweep))
                if not math.isnan(rows[:, NOVELTY].sum()):
                    break
                wanted = np.isnan(rows[:, NOVELTY])
            elif wanted.any():
                signals = self._channels[model].read(sweep)
                rows[wanted] = stream.push(sweep.stamps[wanted], signals[wanted])
                wanted &= np.isnan(rows[:, NOVELTY])
            else:
                break
        return rows

    def _wanted(self, sweep: Sweep) -> Array | None:
        """The rows (n,) that need an answer, or None for all."""
        if self._light_n is None:
            return None
        wanted = np.empty(len(sweep), bool)
        load = sweep.extras["ground"]
        self._until = _off_plates(sweep.stamps, load, self._light_n, self._until, wanted)
        return wanted

    def problems(self) -> list[Problem]:
        if not self._is_method:  # `fused` does without
            return []
        if self._novelty > self._limit:
            message = (
                "the input is unlike the walking that the TCN was trained on, so its output is "
                "unreliable. If the person is walking, check the IMUs' mounts or fine-tune it."
            )
        elif self._stamp - self._known_at > _PATIENCE_NS:
            message = (
                f"the TCN needs {HISTORY / RATE_HZ:.2f} s from {', '.join(self.model.imus)} with "
                f"no gap above {MAX_GAP_NS / 1e6:.0f} ms. Raise the IMUs' rate or mend the link."
            )
        else:
            return []
        return [Problem("tcn", WARNING, message)]


@kernel
def _judge(rows: Array, limit: float, lead_s: float, relative: Array, capture: Array) -> None:
    """Widen the deviations in `rows` by the novelty, and fill `relative` and `capture`."""
    for n in range(len(rows)):
        novelty = rows[n, NOVELTY]
        for k in range(NOVELTY + 1, rows.shape[1]):
            rows[n, k] *= 1.0 if novelty < 1 else novelty
        for k in range(4):
            relative[n, k], relative[n, 4 + k] = rows[n, k], rows[n, NOVELTY + 1 + k]
        relative[n, 8] = np.nan if np.isnan(novelty) else (1.0 if novelty <= limit else 0.0)
        for k in range(2):
            capture[n, k] = rows[n, k] + lead_s * rows[n, 4 + k]


@kernel
def _off_plates(stamps: Array, ground: Array, light_n: float, until: int, wanted: Array) -> int:
    """Mark the rows soon after a light or unknown load. Returns the stamp at which that ends."""
    for n in range(len(stamps)):
        if not ground[n, 2] >= light_n:
            until = stamps[n] + _OFF_PLATES_NS
        wanted[n] = 0 <= until - stamps[n] <= _OFF_PLATES_NS
    return until
