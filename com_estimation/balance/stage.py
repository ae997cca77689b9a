"""From the CoM and the ground reaction to what a balance controller needs.

Capture point = CoM + (v - belt) sqrt(h / g), with h the CoM's height over the support (Hof's
extrapolated CoM). The margin of stability is its distance to the edge of the support polygon.
That polygon holds the soles that are down, and the CoP of each aid that bears weight.
Where no sensor measures it, CoP = CoM - (h a + dL/dt / m) / (g + az).
"""

import math

import numpy as np

from com_estimation.balance import polygon
from com_estimation.core import rotations as rot
from com_estimation.core.angles import matrix_quaternion
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import MAX_CORNERS, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.contacts import AIDS
from com_estimation.fusion.results import CENTROID, COP_SOURCE, DYNAMICS, SUPPORT, estimate_of

_STATE = np.dtype(
    [
        ("belt", "f8", (2,)),  # as stated
        ("trusts_network", "?"),
        ("has_unsensed_aid", "?"),
        ("is_person", "?"),
        ("last_cop", "f8", (2,)),
        ("cop_rate", "f8", (2,)),
    ]
)

_RATE_S = 0.016  # low-pass of the CoP's rate: 10 Hz
_LEAST_LIFT = 0.3 * GRAVITY  # below it the body is in flight
_LEAST_HEIGHT_M = 0.05
_OUTSIDE_M = 0.05  # an estimated CoP this far from the feet means that something else bears weight
_OPTIONAL = {
    "ground": np.empty((0, 6)),
    "model_cop": np.empty((0, 2)),
    "tcn": np.empty((0, 9)),
    "plate_cop": np.empty((0, 0, 3)),
    "contact": np.empty((0, 0)),
    "rotation": np.empty((0, 0, 3, 3)),
    "position": np.empty((0, 0, 3)),
}


class Balance(Stage):
    reads = (*_OPTIONAL, "support", "dynamics", "centroid", "aids")
    writes = ("polygon", "cop_source")

    def __init__(self, setup: Setup) -> None:
        soles = setup.body.soles if setup.body and setup.sees_legs else ()
        self._soles = np.zeros(len(soles), polygon.SOLE)
        for k, sole in enumerate(soles):
            axes = matrix_quaternion(sole.axes)
            self._soles[k] = (
                setup.links.index(sole.link),
                sole.centre,
                sole.length,
                sole.width,
                axes,
            )
        aids = np.array(setup.aids if soles else (), np.int64)
        self._tables = self._soles, aids, np.empty((4 * len(soles) + len(aids), 2))
        settings = setup.rig.balance.belt_velocity_m_s, setup.rig.method == "tcn"
        is_person = setup.body is not None and setup.body.is_person
        self._state = np.array(
            [(*settings, setup.rig.aids.unsensed, is_person, np.nan, np.nan)], _STATE
        )
        self._fresh = self._state.copy()

    def update(self, sweep: Sweep) -> None:
        self._run(self._state, sweep)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        self._run(self._fresh.copy(), sweep)

    def _run(self, state: Array, sweep: Sweep) -> None:
        extras = sweep.extras
        hulls = extras["polygon"] = np.empty((len(sweep.dt), MAX_CORNERS, 2))
        arrays = tuple([extras.get(name, absent) for name, absent in _OPTIONAL.items()])
        results = (
            sweep.dt,
            SUPPORT.of(sweep),
            DYNAMICS.of(sweep),
            CENTROID.of(sweep),
            AIDS.of(sweep),
        )
        outputs = hulls, COP_SOURCE.add_to(sweep), estimate_of(sweep)
        _balance(state, self._tables, arrays, results, outputs)


@kernel
def _balance(states: Array, tables: tuple, arrays: tuple, results: tuple, outputs: tuple) -> None:
    soles, aid_sensors, corners = tables
    ground, model_cop, network, each_cop, contact, rotation, position = arrays
    dt, support, dynamics, centroid, aids = results
    hulls, sources, out = outputs
    state = states[0]
    for n in range(len(out)):
        row, source, cop, count = out[n], sources[n], out[n]["cop"], 0
        if len(contact) and not math.isnan(position[n, 0, 0]):
            count = polygon.sole_corners(soles, contact[n], rotation[n], position[n], corners)
            for k in aid_sensors:
                if not math.isnan(each_cop[n, k, 0]):
                    corners[count, 0], corners[count, 1] = each_cop[n, k, 0], each_cop[n, k, 1]
                    count += 1
        count = polygon.convex_hull(corners, count, hulls[n])

        # The network has learnt from people who walk unaided.
        is_aided = state["has_unsensed_aid"] or (len(aids) > 0 and aids[n]["is_loaded"] > 0)
        is_familiar = len(network) > 0 and network[n, 8] > 0 and not is_aided
        by_network = is_familiar or (len(network) > 0 and state["trusts_network"])
        source["is_measured"] = len(ground) > 0 and not math.isnan(ground[n, 2])
        is_located = source["is_measured"] > 0 and support[n]["has_torque"] > 0
        # An insole that gives only its load puts the CoP mid-sole; the body's dynamics do better.
        is_inferred = state["is_person"] and row["carried"] > 0 and len(dynamics) > 0
        is_inferred = is_inferred and not math.isnan(_zero_moment_point(row, dynamics[n])[0])
        if source["is_measured"] and (is_located or not (is_familiar or is_inferred)):
            rot.put_vec(cop, 0, rot.vec(support[n]["cop"], 0))
            row["cop_estimated"] = not is_located
            row["floor"] = row["floor"] if math.isnan(cop[0]) else cop[2]
        else:
            x = y = math.nan
            if by_network:
                x, y = _behind(row, network[n, 0], network[n, 1])
            elif len(model_cop) and not math.isnan(model_cop[n, 0]):
                x, y = model_cop[n, 0], model_cop[n, 1]
            elif len(dynamics):
                x, y = _zero_moment_point(row, dynamics[n])
            rot.put_vec(cop, 0, (x, y, row["floor"] + 0.0 * x))
            row["cop_estimated"], source["is_guess"] = (
                not math.isnan(x),
                by_network and not is_familiar,
            )
            is_off = polygon.signed_distance(hulls[n], count, x, y) < -_OUTSIDE_M
            source["is_off_feet"] = is_off and not by_network

        _relate(state, row, dt[n])
        if by_network and (state["trusts_network"] or not (is_located and row["carried"] > 0)):
            for i in range(4):
                row["relative"][i] = network[n, i]
        _capture(row, centroid[n]["belt"] if len(centroid) else state["belt"])
        capture = row["capture"]
        row["margin"] = polygon.signed_distance(hulls[n], count, capture[0], capture[1])
        if state["has_unsensed_aid"] or (len(aids) > 0 and aids[n]["is_unknown"] > 0):
            row["margin"] = math.nan


@subroutine
def _behind(row: Record, forward: float, left: float) -> tuple[float, float]:
    """The point from which the CoM lies that far forward and left."""
    c, s = math.cos(row["heading"]), math.sin(row["heading"])
    return row["com"][0] - c * forward + s * left, row["com"][1] - s * forward - c * left


@subroutine
def _zero_moment_point(row: Record, dynamics: Record) -> tuple[float, float]:
    com, acceleration, rate = row["com"], dynamics["acceleration"], dynamics["momentum_rate"]
    height, lift = com[2] - row["floor"], GRAVITY + acceleration[2]
    if not lift > _LEAST_LIFT:
        return math.nan, math.nan
    x, y = com[0] - height * acceleration[0] / lift, com[1] - height * acceleration[1] / lift
    return (x, y) if math.isnan(rate[0]) else (x - rate[0] / lift, y - rate[1] / lift)


@subroutine
def _relate(state: Record, row: Record, dt: float) -> None:
    cop, rates = state["last_cop"], state["cop_rate"]
    for axis in range(2):
        rate = (row["cop"][axis] - cop[axis]) / dt
        if math.isfinite(rate) and math.isfinite(rates[axis]):
            rate += (rates[axis] - rate) * math.exp(-dt / _RATE_S)
        cop[axis], rates[axis] = row["cop"][axis], rate
    c, s, relative = math.cos(row["heading"]), math.sin(row["heading"]), row["relative"]
    x, y = row["com"][0] - cop[0], row["com"][1] - cop[1]
    relative[0], relative[1] = c * x + s * y, c * y - s * x
    x, y = row["velocity"][0] - rates[0], row["velocity"][1] - rates[1]
    relative[2], relative[3] = c * x + s * y, c * y - s * x


@subroutine
def _capture(row: Record, belt: Array) -> None:
    height, capture = row["com"][2] - row["floor"], row["capture"]
    lead = math.sqrt(height / GRAVITY) if height > _LEAST_HEIGHT_M else math.nan
    for axis in range(2):
        capture[axis] = row["com"][axis] + (row["velocity"][axis] - belt[axis]) * lead
    capture[2] = row["floor"] + 0.0 * capture[0]
