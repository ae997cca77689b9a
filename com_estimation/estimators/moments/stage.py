"""Joint moments as a stage of the pipeline."""

import numpy as np

from com_estimation.core.errors import BodyError, SensorError
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import MOMENTS, Sweep
from com_estimation.estimators.moments import model, support
from com_estimation.estimators.moments import newton_euler as ne
from com_estimation.estimators.moments.assistance import Assistance
from com_estimation.estimators.moments.inputs import Reader, calmed
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.contacts import AIDS

_HELD_S = 2.0  # for this long, before it is reported


def dynamics_of(setup: Setup) -> tuple[ne.Dynamics, list[str]]:
    """The rig's link model with the body model's parameters, and the IMUs that it reads."""
    body, settings = setup.body, setup.rig.moments
    if body is None or not body.is_person:
        raise BodyError(
            "joint moments are for a person with IMUs on the shank, the thigh and the trunk. "
            "Give --mass and --height instead of a robot's URDF, or leave out --moments."
        )
    coupled = setup.rig.exoskeleton.couple if setup.has_joints else {}
    encoded = model.seen_by_encoders(setup.imus, coupled)
    wiring, segments = model.wire(
        model.choose_model(settings.model, setup.imus), setup.imus, encoded
    )
    measured, has_pose = settings.acceleration == "measured", setup.pose_link is not None
    return ne.Dynamics(model.from_body(body), wiring, body, measured, has_pose), segments


class JointMoments(Stage):
    """Ankle, knee and hip moments: N m, both legs summed, extension and plantar flexion positive.

    Each is NaN while it is not valid. These go to `Sweep.extras`:

    trunk_moments   (n, 2): lumbar and thoracic, top-down, extension positive
    plate_moments   (n, 3): ankle, knee and hip, bottom-up; NaN without force sensors
    wearer_moments  (n, 3): ankle, knee and hip less an exoskeleton's part; only with one
    bearing         (n,): UNKNOWN, FREE, SEATED or HELD, as `support` defines them
    model_cop       (n, 2): only with a calibration
    """

    reads = ("rotation", "position", "loads", "support", "aids")
    writes = ("trunk_moments", "plate_moments", "wearer_moments", "bearing", "model_cop")

    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings = setup, setup.rig.moments
        self._dynamics, self._segments = dynamics_of(setup)
        bottom_up = self._settings.enabled and self._settings.direction == "bottom_up"
        if bottom_up and not setup.wrenches:
            raise SensorError(
                "bottom-up joint moments need force sensors. Add /wrench/<name>, or set "
                "moments.direction to top_down."
            )
        self._direction = "bottom_up" if bottom_up else "top_down"
        self._smooth_hz = self._settings.smooth_cutoff_hz
        stored = setup.calibration.moments if setup.calibration else {}
        self._calibrated = bool(stored)
        if stored:
            self._dynamics.table[:], fitted_hz = model.from_stored(stored)
            self._smooth_hz = self._smooth_hz or fitted_hz
        self._weight = GRAVITY * float(self._dynamics.table[:, model.MASS].sum())
        self._reader, self._support = self._start()
        self._assistance = Assistance(setup)
        self._held_s = 0.0

    def take_over(self, earlier: Stage) -> None:
        """The filters settle within 70 ms; only whether the person sits has to be remembered."""
        if isinstance(earlier, JointMoments):
            self._support = earlier._support

    def _start(self) -> tuple[Reader, support.Support]:
        limits = (self._settings.support_margin_m, self._settings.support_share)
        return Reader(self._setup, self._segments, self._dynamics), support.Support(
            self._weight, *limits
        )

    def update(self, sweep: Sweep) -> None:
        imus, anchor, loads = self._reader.read(sweep)
        results = self._dynamics.solve(imus, loads)
        states = self._with_aids(sweep, self._support(results, sweep.dt))
        self._write(sweep, results, anchor, states)
        self._assistance.subtract(sweep, results[self._direction])
        if states[-1] != support.HELD:
            self._held_s = 0.0
        else:
            free = np.flatnonzero(states != support.HELD)
            self._held_s = (
                sweep.dt[free[-1] + 1 :].sum() if len(free) else self._held_s + sweep.dt.sum()
            )

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        reader, detector = self._start()
        imus, anchor, loads = reader.read_without_lag(sweep)
        results = self._dynamics.solve(imus, loads)
        states = self._with_aids(sweep, detector.with_hindsight(results, sweep.dt))
        if self._smooth_hz:
            results = self._dynamics.solve(calmed(imus, sweep.dt, self._smooth_hz), loads)
        self._write(sweep, results, anchor, states)
        Assistance(self._setup).subtract(sweep, results[self._direction], hindsight=True)

    def _with_aids(self, sweep: Sweep, states: Array) -> Array:
        aids, is_held = AIDS.of(sweep), states == support.FREE
        if not self._setup.rig.aids.unsensed:
            is_held &= aids["is_loaded"] > 0 if len(aids) else False
        states[is_held] = support.HELD
        return states

    def _write(self, sweep: Sweep, results: Array, anchor: Array, states: Array) -> None:
        support.discard_wrong_moments(results, states, self._weight)
        if self._settings.enabled:
            sweep.out[:, MOMENTS : MOMENTS + 3] = results[self._direction]
        sweep.extras["trunk_moments"] = results["trunk"]
        sweep.extras["plate_moments"] = results["bottom_up"]
        sweep.extras["bearing"] = states
        if self._calibrated:
            cop = results["cop"] + anchor[:, :2]
            if self._dynamics.from_pelvis:
                cop -= results["pelvis"][:, :2]
            cop[states != support.FREE] = np.nan
            sweep.extras["model_cop"] = cop

    def problems(self) -> list[Problem]:
        settings, found = self._settings, []
        if settings.enabled and settings.inclination == "integrated" and not self._setup.smooth:
            found.append(
                "integrated inclinations need later samples, so the IMUs' orientations are used. "
                "Add --smooth."
            )
        if settings.enabled and self._held_s > _HELD_S:
            found.append(
                "the feet, or the force sensors under them, do not carry the body alone, so "
                "top-down moments are invalid. If no hand bears weight, check the mass and the "
                "IMUs' mounts, and calibrate."
            )
        return [Problem("moments", WARNING, message) for message in found]
