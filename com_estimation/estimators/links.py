"""One-, two- and three-link models of a standing person (Najafi et al., on golf swings).

Over the ankles, CoM = K1 u_shank + K2 u_thigh + K3 u_trunk, where u is a segment's upward axis,
whose horizontal parts are the sines of its inclinations, and with Winter's table

    K1 = (m1 T1 + m2 L1 + m3 L1) / M,   K2 = (m2 T2 + m3 L2) / M,   K3 = m3 T3 / M.

`link2` takes the knee as straight, so the thigh leans as the shank does. `link1` takes the whole
body as one rod that reaches from the ankles to the sacrum.

The paper prints cosines in its eqs. 1-2, where a displacement needs sines, and swaps the angles
of K2 and K3 in eq. 8. The height, from the cosines, is an addition.
"""

import math

import numpy as np

from com_estimation.body.anthropometry import LEG_LENGTHS
from com_estimation.body.human import SIDES
from com_estimation.core.errors import SensorError
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import COM, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.results import POSTURE

# Winter: share of body mass, both sides together, and CoM height as a part of the link's length.
_SHANKS, _THIGHS, _TRUNK = (0.093, 0.567), (0.2, 0.567), (0.678, 0.626)
_HIP_TO_SHOULDER = 0.288 / sum(LEG_LENGTHS.values())  # of the leg's length
_HIP_TO_SACRUM = 0.08  # of the leg's length
_BAND_HZ = (0.06, 30.0)
_BENT_KNEE = math.sin(math.radians(20))
_STRAIGHT, _BENT = math.cos(math.radians(25)), math.cos(math.radians(50))  # of the knee
_SD_M = {1: 0.05, 2: 0.03, 3: 0.025}


class LinkModel(Stage):
    """Replaces the body model's CoM. With both legs sensed, their directions are averaged."""

    reads = ("rotation", "position", "posture")
    writes = ("model_com",)

    def __init__(self, setup: Setup, count: int) -> None:
        body = setup.body
        if body is None or not body.is_person:
            raise SensorError("link models describe a person. Give --mass and --height, no --urdf.")
        subject = setup.rig.subject
        shank, thigh = (-float(body[f"left_{j}_pitch_link"].origin[2]) for j in ("ankle", "knee"))
        if subject.height:
            shank = subject.lengths.shank or LEG_LENGTHS["shank"] * subject.height
            thigh = subject.lengths.thigh or LEG_LENGTHS["thigh"] * subject.height
        k1 = (_SHANKS[0] * _SHANKS[1] + _THIGHS[0] + _TRUNK[0]) * shank
        k2 = (_THIGHS[0] * _THIGHS[1] + _TRUNK[0]) * thigh
        k3 = _TRUNK[0] * _TRUNK[1] * _HIP_TO_SHOULDER * (shank + thigh)
        terms = {
            1: {"trunk": (1 + _HIP_TO_SACRUM) * (shank + thigh)},
            2: {"shank": k1 + k2, "trunk": k3},
            3: {"shank": k1, "thigh": k2, "trunk": k3},
        }[count]
        self._count, self._lengths = count, np.array(list(terms.values()))
        self._weights = np.zeros((len(terms), len(setup.links)))
        for row, part in zip(self._weights, terms, strict=True):
            sensed = [setup.links.index(name) for name in _sensors(setup, part, count)]
            row[sensed] = 1 / len(sensed)
        self._ankles = [setup.links.index(f"{side}_foot") for side in SIDES]
        has_one_leg = count == 3 and self._weights[:2].max(axis=1).min() == 1
        self._leg = np.array([shank, thigh]) / (shank + thigh) if has_one_leg else None
        self._neutral = math.nan
        self._level: Array | None = None
        self._has_bent = False

    def take_over(self, earlier: Stage) -> None:
        if isinstance(earlier, LinkModel):
            self._neutral, self._has_bent = earlier._neutral, earlier._has_bent

    def update(self, sweep: Sweep) -> None:
        up = self._upward_axes(sweep)
        sweep.extras["model_com"] = self._com(sweep, up)
        lean = np.hypot(up[:, 0, 0], up[:, 0, 1]) * (self._count < 3)
        self._has_bent |= bool((lean > _BENT_KNEE).any())
        POSTURE.of(sweep)["model_sd"] = np.hypot(_SD_M[self._count], 0.4 * np.nan_to_num(lean))

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        """Band-pass the inclinations. Their first mean is put back, so the CoM stays a position."""
        up = self._upward_axes(sweep)
        known = np.isfinite(up).all(axis=(1, 2))
        if known.sum() < 2:
            return
        angles = np.arcsin(np.clip(up[known, :, :2], -1, 1))
        if self._level is None:
            self._level = angles.mean(axis=0)
        rate = 1 / np.median(sweep.dt[1:])
        up[known, :, :2] = np.sin(wavelet_band_pass(angles, rate, *_BAND_HZ) + self._level)
        sweep.extras["model_com"] = sweep.out[:, COM : COM + 3] = self._com(sweep, up)

    def _upward_axes(self, sweep: Sweep) -> Array:
        up = np.einsum("pl,nli->npi", self._weights, sweep.extras["rotation"][..., 2])
        if self._leg is not None:
            self._balance_legs(up, sweep.extras["rotation"][:, 0, :, 1], self._leg)
        return np.asarray(up)

    def _balance_legs(self, up: Array, left: Array, parts: Array) -> None:
        """One leg shows sideways sway only as a change from neutral, and only while it is fairly
        straight: a bent knee swings outwards, and the other knee cancels that."""
        left = left * (1.0, 1.0, 0.0) / np.hypot(left[:, :1], left[:, 1:2])
        lean = (up[:, :2] * left[:, None]).sum(axis=2)
        sway = (lean * parts).sum(axis=1)
        trust = np.clip(((up[:, 0] * up[:, 1]).sum(axis=1) - _BENT) / (_STRAIGHT - _BENT), 0, 1)
        if math.isnan(self._neutral):
            first = np.flatnonzero(trust == 1)
            trust[: first[0] if len(first) else None] = 0
            self._neutral = float(sway[first[0]]) if len(first) else math.nan
        sway = trust * np.nan_to_num(sway - self._neutral)
        up[:, :2] += (sway[:, None] - lean)[..., None] * left[:, None]

    def _com(self, sweep: Sweep, up: Array) -> Array:
        ankles = sweep.extras["position"][:, self._ankles].mean(axis=1)
        return np.ascontiguousarray(ankles + np.einsum("p,npi->ni", self._lengths, up))

    def problems(self) -> list[Problem]:
        if not self._has_bent:
            return []
        text = (
            f"link{self._count} assumes a straight {'knee' if self._count == 2 else 'body'}, and "
            "is 12 cm or more wrong in a squat. Use link3, with IMUs on shank, thigh and trunk."
        )
        return [Problem(f"link{self._count}", WARNING, text)]


def _sensors(setup: Setup, part: str, count: int) -> list[str]:
    trunk = ["torso", "abdomen", "pelvis"][:: -1 if count == 1 else 1]
    options = trunk if part == "trunk" else [f"{side}_{part}" for side in SIDES]
    found = [name for name in options if name in setup.imus]
    if not found:
        topics = " or ".join(f"/imu/{name}" for name in options)
        raise SensorError(f"link{count} needs an IMU on the {part}. Provide {topics}.")
    return found[:1] if part == "trunk" else found


def wavelet_band_pass(signal: Array, rate_hz: float, low_hz: float, high_hz: float) -> Array:
    """Keep the Coiflet-5 detail levels whose octaves reach into the band, along the first axis."""
    import warnings

    import pywt

    levels = max(1, math.ceil(math.log2(rate_hz / 2 / low_hz)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a short recording has fewer levels free of edge effects
        coarse, *details = pywt.wavedec(signal, "coif5", "symmetric", levels, axis=0)
    for level, detail in enumerate(reversed(details), start=1):
        if rate_hz / 2 ** (level + 1) >= high_hz:
            detail[:] = 0
    return np.asarray(pywt.waverec([0 * coarse, *details], "coif5", axis=0)[: len(signal)])
