"""A sweep on an even clock, smoothed, with what the movement asks of the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_erosion, binary_opening, gaussian_filter1d

from com_estimation.core.errors import CalibrationError
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup

TICK_NS = 10_000_000
TICK_S = TICK_NS / 1e9
_SMOOTHING_S, _SLOW_S, _MARGIN_S = 0.05, 0.3, 0.1
_BORNE_S = 1.0
_GAP_NS = 120_000_000
_PLAUSIBLE = {True: (0.75, 1.3), False: (0.5, 2.0)}  # weighed over stated mass; True: a person


def resample(stamps: Array, values: Array, at: Array) -> Array:
    """Linear interpolation along the first axis; NaN in gaps and beyond the ends."""
    after = np.clip(np.searchsorted(stamps, at), 1, len(stamps) - 1)
    span = stamps[after] - stamps[after - 1]
    part = (at - stamps[after - 1]) / span
    part[(span > _GAP_NS) | (part < 0) | (part > 1)] = np.nan
    part = part.reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[after - 1] + part * (values[after] - values[after - 1]))


def smoothed(values: Array, sigma_s: float = _SMOOTHING_S) -> Array:
    """A Gaussian low-pass, NaN within three sigma of a gap or an end."""
    sigma = sigma_s / TICK_S
    return np.asarray(
        gaussian_filter1d(values, sigma, axis=0, mode="constant", cval=np.nan, truncate=3)
    )


def _slow(values: Array, kept: Array) -> Array:
    """The low-pass of the `kept` rows; NaN where none is near."""
    both = np.column_stack([np.where(kept[:, None], values, 0), kept])
    slow = gaussian_filter1d(both, _SLOW_S / TICK_S, axis=0, mode="constant", truncate=3)
    return np.asarray(slow[:, :-1] / np.where(slow[:, -1:] > 0, slow[:, -1:], np.nan))


def _rate(values: Array) -> Array:
    return np.asarray(np.gradient(values, TICK_S, axis=0))


@dataclass(frozen=True, eq=False)
class Track:
    """Rows lie on whole multiples of `TICK_NS`, so overlapping tracks share them."""

    setup: Setup
    sweep: Sweep

    @cached_property
    def stamps(self) -> Array:
        first = -(-int(self.sweep.stamps[0]) // TICK_NS)
        return TICK_NS * np.arange(first, max(int(self.sweep.stamps[-1]) // TICK_NS + 1, first + 3))

    def even(self, values: Array) -> Array:
        return resample(self.sweep.stamps, values, self.stamps)

    @cached_property
    def com(self) -> Array:
        return self.even(self.sweep.extras["model_com"])

    @cached_property
    def ground(self) -> Array:
        return self.even(self.sweep.extras["ground"])

    @cached_property
    def force(self) -> Array:
        return smoothed(self.ground[:, :3])

    @cached_property
    def needed(self) -> Array:
        """The ground force per kg that the model's CoM needs."""
        return smoothed(_rate(_rate(self.com))) + np.array([0, 0, GRAVITY])

    @cached_property
    def momentum_rate(self) -> Array:
        """Of the model about its CoM, per kg of body: m^2/s^2."""
        body, extras = self.setup.body, self.sweep.extras
        assert body is not None
        momentum = np.zeros_like(self.com)
        for i, link in enumerate(body[name] for name in self.setup.links):
            if link.mass > 0:
                r = self.even(extras["rotation"][:, i])
                arm = self.even(extras["position"][:, i]) + r @ link.com - self.com
                spin = (r.transpose(0, 2, 1) @ _rate(r))[:, (2, 0, 1), (1, 2, 0)]
                momentum += np.einsum("nij,nj->ni", r, spin @ link.inertia)
                momentum += link.mass * np.cross(arm, _rate(arm))
        return _rate(momentum) / body.mass

    @cached_property
    def feet(self) -> Array:
        """The point midway between the soles; the root of a body that has none."""
        body, links, extras = self.setup.body, self.setup.links, self.sweep.extras
        assert body is not None
        soles = [(links.index(sole.link), sole.centre) for sole in body.soles] or [(0, np.zeros(3))]
        centres = [extras["position"][:, i] + extras["rotation"][:, i] @ at for i, at in soles]
        return self.even(np.mean(centres, axis=0))

    @cached_property
    def walking(self) -> Array:
        record = self.sweep.extras.get("orientation")
        flags = np.zeros(len(self.sweep)) if record is None else 1.0 * record["walking"][:, 0]
        return np.asarray(self.even(flags) > 0)

    def carried(self, mass: float) -> Array:
        """True where the force sensors carry the whole body, and nothing else does.

        Errors of the kinematics average out over half a second, and a hand on a rail does not,
        so the tolerance is three times as tight for the slow part of the difference. Sensors
        that bear the weight for a second on end carry the body, whatever the IMUs make of it.
        """
        tolerance = self.setup.rig.sesc.load_tolerance
        difference = (self.force / mass - self.needed) / GRAVITY
        agree: Array = np.linalg.norm(difference, axis=1) < tolerance
        agree &= self.force[:, 2] > 0.3 * mass * GRAVITY
        agree &= np.linalg.norm(_slow(difference, agree), axis=1) < tolerance / 3
        known = np.asarray(np.isfinite(difference).all(axis=1))
        excess = _slow(self.force / (mass * GRAVITY), known) - [0, 0, 1]
        is_borne = known & (np.linalg.norm(excess, axis=1) < tolerance / 3)
        agree |= binary_opening(is_borne, np.ones(round(_BORNE_S / TICK_S), bool))
        if self.setup.has_plates and not self.setup.pose_link:
            agree &= ~self.walking  # nothing says where on the plates the feet come down
        return np.asarray(binary_erosion(agree, iterations=round(_MARGIN_S / TICK_S)))


def weigh(tracks: list[Track]) -> float:
    """The mass that the force sensors read while they carry the most, in kg."""
    body = tracks[0].setup.body
    assert body is not None
    pairs = [np.column_stack([t.force[:, 2], t.needed[:, 2]]) for t in tracks]
    force, needed = np.concatenate([_slow(p, np.isfinite(p).all(axis=1)) for p in pairs]).T
    readings = force / needed
    readings = readings[np.isfinite(readings)]
    if not len(readings):
        raise CalibrationError(
            "forces and kinematics are never there at the same time. Check that every sensor "
            "sends throughout, and that their stamps share one clock."
        )
    mass = float(np.quantile(readings, 0.8, method="nearest"))
    for _ in range(10):
        mass = float(np.median(readings[np.abs(readings - mass) <= 0.06 * abs(mass)]))
    low, high = _PLAUSIBLE[body.is_person]
    if not low < mass / body.mass < high:
        raise CalibrationError(
            f"the force sensors carry {mass:.1f} kg, and the body model has {body.mass:.1f} kg. "
            "Stand with both feet on them, and check their zero, their sign and the stated mass."
        )
    return mass
