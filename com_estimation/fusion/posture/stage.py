"""Articulation and anchoring together: the body model in the world."""

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.filters import kalman
from com_estimation.fusion.posture import anchoring, strides, tracker
from com_estimation.fusion.posture.articulation import Articulation
from com_estimation.fusion.posture.feet import foot_table
from com_estimation.fusion.results import GAIT, POSTURE, estimate_of


class Posture(Stage):
    writes = (*Articulation.writes, "contact")

    def __init__(self, setup: Setup) -> None:
        body = setup.body
        assert body is not None
        self._articulation = Articulation(setup)
        self._feet = foot_table(setup, body)
        each_axis = len(self._feet), 2
        self._filters = (
            np.zeros(each_axis, strides.AXIS),
            kalman.consistency(each_axis, max_inflation=1.0),
            np.zeros(1, tracker.FILTER),
            kalman.consistency(3, max_inflation=1.0),
        )
        self._pose_source = f"poses.{setup.pose_link}"
        self._told = (0.0, 0)
        state = self._state = np.zeros(1, anchoring.STATE)
        on_feet = bool(body.soles) and any(frame.link for frame in setup.force_frames)
        state["pose_link"] = setup.links.index(setup.pose_link) if setup.pose_link else -1
        state["imu_link"] = setup.links.index(setup.imus[0]) if setup.imus else -1
        state["turns"] = not self._articulation.by_segment
        state["is_fixed"] = body.fixed_base and not on_feet and setup.pose_link is None
        state["climbs_by_strides"] = not (setup.has_barometer or setup.has_plates)
        state["min_load"] = setup.rig.balance.min_load_n
        state["belt"] = setup.rig.balance.belt_velocity_m_s
        state["start"] = (setup.calibration and setup.calibration.stance_m) or (0.0, 0.0)
        state["since_step_s"], state["base"] = np.inf, (0.0, 0.0, 0.0, 1.0)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Posture)
        self._articulation.take_over(earlier._articulation)
        before, state = earlier._state, self._state
        if before["has_started"] or before["has_root"]:
            state["has_root"], state["imu_turn"] = True, np.nan
            for name in ("root", "floor", "since_step_s", "base"):
                state[name] = before[name]
            self._feet["floor"] = before["floor"]

    def update(self, sweep: Sweep) -> None:
        self._articulation.update(sweep)
        extras = sweep.extras
        contact = extras["contact"] = np.zeros((len(sweep.dt), len(self._feet)))
        pose = sweep.pose, sweep.pose_new, sweep.pose_age
        inputs = sweep.dt, sweep.imu, *pose, sweep.wrench, sweep.contact_flags
        links = extras["rotation"], extras["position"], extras["model_com"]
        outputs = *links, contact, POSTURE.of(sweep), GAIT.of(sweep), estimate_of(sweep)
        anchoring.anchor(self._state, self._feet, self._filters, inputs, outputs)

    def problems(self) -> list[Problem]:
        found = self._articulation.problems()
        counts = self._filters[3]["outliers"].sum(), int(self._state["relocations"][0])
        before, self._told = self._told, counts
        if counts[1] > before[1]:
            text = "it jumped and stayed there, as when a tracker relocalises; odom follows it."
            found.append(Problem(self._pose_source, WARNING, text))
        elif counts[0] > before[0]:
            text = (
                "it jumped farther than a body can move, as when a tracker loses its markers, so "
                "the feet carry the estimate meanwhile."
            )
            found.append(Problem(self._pose_source, WARNING, text))
        return found


@subroutine
def shift_body(position: Array, posture: Record, axis: int, shift: float) -> None:
    """Move one row of link positions, and its stance, along an axis."""
    posture["stance"][axis] += shift
    for k in range(len(position)):
        position[k, axis] += shift
