"""Places an articulated robot in odom with the base filter."""

import math

import numpy as np

from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.filters import kalman
from com_estimation.fusion.base import contacts, inertial, pose, step
from com_estimation.fusion.base.noise import noise_for
from com_estimation.fusion.base.results import (
    BASE,
    BODY_MOTION,
    FOOT_LOAD,
    FOOT_MOTION,
    MODEL_VELOCITY,
    MOMENTUM,
)
from com_estimation.fusion.results import POSTURE, estimate_of
from com_estimation.inputs.recent import Recent

_ON_FLOOR_M, _UNPLACED_SOLE_M = 0.02, 0.1
_STALE_IMU_S = 0.022  # a sample that is held for longer is not integrated
_NOTABLE_INFLATION = 25.0
_NOTABLE_GYRO_BIAS, _NOTABLE_ACCELEROMETER_BIAS = 0.05, 1.0


def has_floating_base(setup: Setup) -> bool:
    """Whether the body is a robot that the base filter can carry."""
    body = setup.body
    if body is None or body.is_person or not (setup.imus and setup.has_joints):
        return False
    is_held = setup.pose_link is not None or (bool(body.soles) and not body.fixed_base)
    return is_held and len(body.soles) <= inertial.MAX_FEET and setup.rig.method == "fused"


class FloatingBase(Stage):
    """It moves `rotation`, `position` and `model_com` from the root's frame into odom."""

    reads = (
        "rotation",
        "position",
        "model_com",
        POSTURE.key,
        BODY_MOTION.key,
        FOOT_MOTION.key,
        FOOT_LOAD.key,
    )
    writes = ("contact", "contact_probability", BASE.key, MODEL_VELOCITY.key, MOMENTUM.key)

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        self._setup, self._soles = setup, setup.body.soles
        self._noise, self._recent, self._now_ns = noise_for(setup.rig), Recent(), 0
        state = self._state = np.zeros(1, step.STATE)
        state["origin"] = (setup.calibration and setup.calibration.stance_m) or (0.0, 0.0)
        state["since_step_s"] = math.inf
        state["tilt_source"], state["rest_source"] = kalman.consistency(2), kalman.consistency(3)
        is_placed = all(sole.is_placed for sole in self._soles)
        state["floor_tolerance"] = _ON_FLOOR_M if is_placed else _UNPLACED_SOLE_M
        self._filter = np.zeros(1, inertial.FILTER)
        self._filter["gyro"]["reading"] = self._filter["accelerometer"]["reading"] = np.nan
        self._feet = contacts.foot_table(self._soles)
        self._tracker = pose.tracker_for(
            setup.links.index(setup.pose_link) if setup.pose_link else -1
        )

    def take_over(self, earlier: Stage) -> None:
        """With another IMU or other feet the filter starts anew, but where the old one stood."""
        assert isinstance(earlier, FloatingBase)
        if not earlier._state["is_started"][0]:
            return
        is_same = [s.link for s in earlier._soles] == [s.link for s in self._soles]
        if not is_same or earlier._setup.imus[0] != self._setup.imus[0]:
            self._state["resumes"], self._state["root"] = 1, earlier._state["root"]
            self._filter["floor"] = earlier._filter["floor"]
            return
        self._state[:], self._filter[:], self._feet[:] = (
            earlier._state,
            earlier._filter,
            earlier._feet,
        )
        self._recent = earlier._recent
        if earlier._setup.pose_link == self._setup.pose_link:
            link = int(self._tracker["link"][0])
            self._tracker[:] = earlier._tracker
            self._tracker["link"] = link

    def update(self, sweep: Sweep) -> None:
        extras, shape = sweep.extras, (len(sweep.dt), len(self._feet))
        contact = np.zeros(shape), np.full(shape, np.nan)
        extras["contact"], extras["contact_probability"] = contact
        imu = np.where(sweep.imu_age[:, :, None] > _STALE_IMU_S, np.nan, sweep.imu)
        tracked = sweep.pose, sweep.twist, sweep.pose_new, sweep.pose_age
        legs = BODY_MOTION.of(sweep), FOOT_MOTION.by_foot(sweep), FOOT_LOAD.by_foot(sweep)
        links = extras["rotation"], extras["position"], extras["model_com"]
        results = (
            BASE.add_to(sweep),
            MODEL_VELOCITY.add_to(sweep),
            MOMENTUM.add_to(sweep),
            estimate_of(sweep),
        )
        step.run(
            self._noise,
            (self._state, self._filter, self._feet, self._tracker),
            (sweep.dt, imu, tracked, *legs),
            (links, POSTURE.of(sweep), contact, results),
        )
        self._now_ns = sweep.stamps[-1]

    def problems(self) -> list[Problem]:
        state, kf, imu = self._state[0], self._filter[0], f"imus.{self._setup.imus[0]}"
        found = [
            (
                sole.link,
                "it moves under load. If the floor is not slippery, check the leg's encoders.",
            )
            for sole, foot in zip(self._soles, self._feet, strict=True)
            if self._has_risen(sole.link, foot["slips"])
        ]
        if self._has_risen("conflicts", state["conflicts"]):
            text = "it contradicts the legs. Check its mount, units and range."
            found.append((imu, text))
        if np.abs(kf["gyro_bias"]).max() > _NOTABLE_GYRO_BIAS:
            found.append((imu, "its gyroscope has a large bias, which is corrected."))
        if np.abs(kf["accelerometer_bias"]).max() > _NOTABLE_ACCELEROMETER_BIAS:
            found.append((imu, "its accelerometer has a large bias, which is corrected."))
        found += [(f"poses.{self._setup.pose_link}", text) for text in self._pose_faults()]
        return [Problem(source, WARNING, text) for source, text in found]

    def _has_risen(self, key: str, count: int) -> bool:
        return self._recent.has_risen(key, int(count), self._now_ns)

    def _pose_faults(self) -> list[str]:
        tracker, faults = self._tracker[0], []
        if self._has_risen("jumps", tracker["jumps"]):
            faults.append(
                "it has jumped away from the IMU and the legs, and is left out while it does."
            )
        if tracker["shift"].any():
            faults.append(
                f"it has relocalised by {np.linalg.norm(tracker['shift']):.2f} m, and odom has "
                "stayed where it was. To follow it, set base.follow_relocalisation."
            )
        if self._has_risen("moves", self._state["moves"][0]):
            faults.append("odom has been moved onto its frame.")
        for name, what in (
            ("position", "position is"),
            ("rotation", "orientation is"),
            ("twist", "twist is"),
        ):
            if tracker[f"{name}_source"]["inflation"].max() > _NOTABLE_INFLATION:
                faults.append(f"its {what} at odds with the IMU and the legs, and counts for less.")
        return faults
