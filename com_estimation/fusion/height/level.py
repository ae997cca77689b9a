"""Decides whether the wearer is moving about on one level.

The filter copies its height into the state `level`. While the mean height stays near that copy,
the two are measured to be equal, and the barometer's drift goes to its offset. When it leaves,
a new level is not believed until the height has kept to it for `level_after_s`.
"""

import math

from com_estimation.core.jit import Record, subroutine
from com_estimation.fusion.height.model import X

_MEAN_S = 0.4  # takes out most of the bounce of walking

LEVEL = {
    "departure": 0.0,  # of the mean height from the level
    "unsteadiness": 0.0,  # the running mean of its square
    "level_s": math.inf,  # for how long it has stayed there; a recording is taken to start so
    "is_level": 1.0,
    "barred_s": 0.0,  # for how much longer no level is believed
}


@subroutine
def judge(params: Record, state: Record, kf: Record, row: Record, step: Record) -> None:
    """Fill the level's part of the step that ends with `row`."""
    x, P = kf["x"], kf["P"]
    state.departure += step.dt / (_MEAN_S + step.dt) * (row.height - x[X.level] - state.departure)
    state.barred_s = max(state.barred_s - step.dt, 0.0)
    variance = P[X.height, X.height] - 2.0 * P[X.height, X.level] + P[X.level, X.level]
    doubt = math.sqrt(max(variance, 0.0))
    band = params.level_band + min(doubt, params.level_doubt)
    is_seen = state.trust == 1.0 and not math.isnan(row.turning) and state.barred_s == 0.0
    if is_seen and abs(state.departure) < band:
        state.level_s += step.dt
    else:
        step.marks_level, state.level_s, state.departure = 1.0, 0.0, 0.0
    if state.level_s >= params.level_after_s and not state.is_level:
        step.marks_level, state.departure = 1.0, 0.0  # the last copy was made on the way here
    state.is_level = state.level_s >= params.level_after_s
    is_steady = abs(row.height - x[X.level]) < band
    is_measured = state.is_level and is_steady and not (step.at_rest or step.marks_level)
    # Departures that the filter is sure of are movements about the level, not errors.
    square = state.departure**2
    state.unsteadiness += step.dt / (params.unsteady_s + step.dt) * (square - state.unsteadiness)
    sureness = max(square, state.unsteadiness) / (variance + params.level_slack**2)
    variance = params.level_sd**2 / step.dt * (1.0 + sureness**2)
    step.level_variance = variance if is_measured else math.nan
