"""The segment angles that a person prefers over a stride.

Phase 0 is heel strike, 0.13 the other foot's toe-off, 0.5 its heel strike and 0.63 toe-off,
whatever time these take. Angles are in world axes, R = Rz(yaw) Rx(roll) Ry(pitch), for the left
leg and the left stride; the knee's is its flexion. The average curves have the usual shapes of
adult gait. A style changes the size, timing, offset and harmonics of each.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.ndimage import gaussian_filter1d
from scipy.special import betainc

from com_estimation.core.samples import Array
from com_estimation.simulation.walking.gait import Gait

DOUBLE_STANCE = 0.13
TOE_OFF = 0.5 + DOUBLE_STANCE


class _Curve(NamedTuple):
    knots: str  # degrees (mm for `bounce`), evenly spaced over the period
    period: str  # "stride" for a limb; the trunk's repeat each "step", or "alternate" in sign
    growth: float  # the size goes with step length to this power
    gain: float  # from here on, standard deviations between people: of the size's logarithm,
    shift: float  # of the timing in strides,
    offset: float  # of the mean,
    shape: float  # of the first harmonics,
    wander: float  # and within one person, from moment to moment


_THIGH = "-22 -21.5 -20 -16 -11 -5.5 0 5.5 10 14 16 15 8.5 -1 -11 -18 -22.5 -24 -23 -22"
_KNEE = "3 9 16 18 16 12 8 5.5 4 4.5 8.5 18 34 52 62 62 53 37 18 4"
_FOOT = "-19 -7 -1 0 0 0 0 0.5 2.5 7 14 26 46 63 64 51 33 13 -4 -18"
_WHIP = "0 0 0 0 0 0 0 0 0 0 0 0.5 3 8 6 2 0 0 0 0"  # about the foot's own z, as it pushes off
_CURVES = {
    "thigh_pitch": _Curve(_THIGH, "stride", 0.8, 0.08, 0.008, 2.0, 1.0, 0.7),
    "knee": _Curve(_KNEE, "stride", 0.2, 0.08, 0.008, 2.0, 1.5, 0.8),
    "foot_pitch": _Curve(_FOOT, "stride", 0.6, 0.12, 0.005, 0, 0, 0),
    "thigh_roll": _Curve("-2 -2 -3 -3 -2.5 -1.5 0 1 0.5 -1", "stride", 0, 0.4, 0.03, 0, 0.4, 0.3),
    "thigh_yaw": _Curve("0 -3 -3 0 3 3 2 2 1 0", "stride", 0.5, 0.4, 0.08, 3.0, 1.7, 1.0),
    "shank_twist": _Curve("1 -3 -4 -3 -2 -1 3 3 0 0", "stride", 0, 0.5, 0.08, 4, 1.5, 0.6),
    "foot_roll": _Curve("-4 0 0 0 0 -3 -6 -4 -1 0", "stride", 0, 0.5, 0.03, 0, 2.0, 0.8),
    "foot_yaw": _Curve("0 0 0 0 0 0 1 3 4 2", "stride", 0, 0.5, 0.03, 0, 2.5, 0.8),
    "arm_pitch": _Curve("17 13 3 -7 -13 -15 -11 -2 8 15", "stride", 1.0, 0.45, 0.03, 4, 1.0, 2),
    "elbow": _Curve("18 18 20 26 35 40 37 29 22 19", "stride", 0.5, 0.3, 0.03, 6, 1.0, 2),
    "pelvis_yaw": _Curve("-4 -4 -4 -2 2", "alternate", 1.0, 0.45, 0.06, 0, 1.2, 1.0),
    "pelvis_roll": _Curve(
        "-1.3 0 1.5 2.2 1.8 0.8 0.2 0.2 0.7 1.6", "alternate", 0.7, 0.4, 0.02, 0, 0.7, 0.4
    ),
    "pelvis_pitch": _Curve("1.1 -0.2 -0.7 -0.6 0.4", "step", 0.5, 0.5, 0.06, 3, 0.5, 0.5),
    "torso_yaw": _Curve("3.5 3 0.5 -2.5 -3.5", "alternate", 0, 0.45, 0.08, 0, 1.0, 1.0),
    "torso_roll": _Curve("0.7 -0.5 -1.2 -1.3 -1.3", "alternate", 0, 0.5, 0.08, 0, 0.6, 0.4),
    "torso_pitch": _Curve("4 2.2 2 2.8 3.9", "step", 0.5, 0.4, 0.035, 3, 0.35, 0.6),
    "bounce": _Curve("-12 -17 -14 -6 4 14 19 17 10 -1", "step", 1.8, 0.2, 0.01, 0, 0.8, 0),
    "heel_whip": _Curve(_WHIP, "stride", 0.8, 0.4, 0.005, 0, 0, 0),
}
_USUAL_STEP = 0.73  # of the hip's height: the step length of the curves above
_PHASES = np.arange(64) / 64
_TAPER = 1 / (1 + (np.arange(33) / 6.8) ** 8)  # by harmonic; the rounded knots are rough above it


@dataclass(frozen=True)
class Style:
    curves: dict[str, PPoly]  # `left_knee`, `torso_yaw` and so on, by their own phase
    wander: dict[str, Array]  # added to each, by sample
    toe_out: Array  # rad, left and right
    roll_over: Array  # (phase, share of the foot's length ahead of the heel) knots of the CoP
    handover: Array  # the share of the load that comes early, and two Beta parameters of the rest
    spine: Array  # how far the abdomen follows the torso rather than the pelvis: yaw, roll, pitch
    pad: float  # m that the shoe and the pads of the foot give under load

    def taken(self, since: Array) -> Array:
        """The share of the load on a foot, this phase after its heel strike."""
        part, (early, rise, fall) = np.clip(since / DOUBLE_STANCE, 0, 1), self.handover
        return np.asarray(early * betainc(2.2, 5, part) + (1 - early) * betainc(rise, fall, part))

    def at(self, name: str, phase: Array) -> Array:
        return np.asarray(self.curves[name](phase) + self.wander[name][: len(phase)])


def make_style(
    gait: Gait, hip: float, samples: int, rate: float, rng: np.random.Generator
) -> Style:
    """`gait.style` seeds what belongs to the person, and `rng` what differs between walks."""
    own = np.random.default_rng(gait.style)

    def differ(*shape: int) -> Array:
        return np.asarray(gait.individuality * np.clip(own.normal(size=shape), -2.2, 2.2))

    stride = gait.step_length_m / hip / _USUAL_STEP
    tables, wander = {}, {}
    for name, curve in _CURVES.items():
        both = differ(15)
        unit = 1e-3 * hip / 0.92 if name == "bounce" else np.pi / 180
        for side in ("left_", "right_") if curve.period == "stride" else ("",):
            values = _personal(curve, stride, both + 0.35 * differ(15), differ(12))
            if name == "knee":  # people differ most in how far it yields after heel strike
                yielding = np.exp(-(((_PHASES - 0.17) / 0.12) ** 2))
                values += yielding * np.clip(4 * both[-1] + 22 * (stride - 1), -11, 9)
                values = 1 + np.logaddexp(0, values - 1)
            values = np.fft.irfft(np.fft.rfft(values) * _TAPER)
            tables[side + name] = unit * np.append(values, values[0])
            wander[side + name] = (
                unit * gait.variability * curve.wander * _noise(samples, rate, rng)
            )
    every = CubicSpline(np.append(_PHASES, 1), list(tables.values()), 1, bc_type="periodic")
    curves = {
        name: PPoly.construct_fast(every.c[..., k].copy(), every.x, "periodic")
        for k, name in enumerate(tables)
    }
    early, late = 0.04 * differ(2)
    phases = [-0.1, 0, DOUBLE_STANCE, 0.3, 0.46, 0.56, TOE_OFF, 0.8]
    shares = [
        0.08,
        0.1,
        0.27 + early,
        0.54 + 2 * early,
        0.75 + late / 2,
        0.82 + late / 2,
        0.88,
        0.9,
    ]
    return Style(
        curves,
        wander,
        np.radians(5 + 4 * differ(1) + 2 * differ(2)) * [1, -1],
        np.array([phases, shares]),
        np.array([0.25, 3.7, 1.9]) * np.exp([0.45, 0.15, 0.12] * differ(3)),
        np.array([0.6, 1.3, 1.0]) + 0.2 * differ(3),
        float(0.017 * np.exp(0.25 * differ(1)[0])),
    )


@cache
def _average(curve: _Curve) -> tuple[CubicSpline, float]:
    """The curve by phase, and the value about which it grows."""
    knots = np.array(curve.knots.split(), float)
    if curve.period != "stride":
        knots = np.concatenate([knots, knots if curve.period == "step" else -knots])
    phases = np.linspace(0, 1, len(knots) + 1)
    spline = CubicSpline(phases, np.append(knots, knots[0]), bc_type="periodic")
    return spline, knots.mean() if curve.period == "step" else 0.0


def _personal(curve: _Curve, stride: float, draws: Array, limp: Array) -> Array:
    average, centre = _average(curve)
    gain = stride**curve.growth * np.exp(curve.gain * draws[0])
    values = centre + gain * (average(_PHASES - curve.shift * draws[1]) - centre)
    orders = np.tile(np.arange(1, 7), 2)
    waves = np.cos(2 * np.pi * np.outer(_PHASES, orders) + np.repeat([0, np.pi / 2], 6))
    lopsided = {"stride": orders < 0, "step": orders % 2 == 1, "alternate": orders % 2 == 0}
    weights = np.where(lopsided[curve.period], 0.3 * limp, draws[3:]) * np.minimum(
        1, 3 / orders**1.6
    )
    shape = 0.7 * curve.shape * stride ** (curve.growth / 2)
    return np.asarray(values + curve.offset * draws[2] + shape * waves @ weights)


def _noise(samples: int, rate: float, rng: np.random.Generator) -> Array:
    """Of about unit variance, mostly below 1 Hz."""
    total = np.zeros(samples)
    for width_s, share in ((0.5, 0.95), (0.09, 0.3)):
        width = width_s * rate
        smooth = gaussian_filter1d(rng.normal(size=samples), width, mode="wrap", truncate=6)
        total += share * smooth * np.sqrt(2 * np.sqrt(np.pi) * width)
    return total
