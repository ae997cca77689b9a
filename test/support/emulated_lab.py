"""A simulated person in an emulated MVN suit, on two plates behind an emulated QTM."""

import time

import numpy as np
from emulated_plates import CORNERS, Qtm, as_qtm
from emulated_xsens import Mvn, as_mvn

from com_estimation.simulation import standing, subjects

RATE_HZ = 200  # of the motion and the plates; the suit has half of it
PLATES = [np.add(CORNERS, [-300, 0, 0]), np.add(CORNERS[2:] + CORNERS[:2], [-300, -400, 0])]


class Lab:
    """The motion is played forwards and backwards, for as long as `stack` is open."""

    def __init__(self, stack):
        person = subjects.average_person()
        self._motion = motion = standing.sway_and_squat(person.body, 11, quiet_s=1, rate_hz=RATE_HZ)
        self._start, self._to_ros_ns = time.monotonic(), time.time_ns() - time.monotonic_ns()
        position, wxyz, acceleration, spin = as_mvn(motion)
        soles = [sole.link for sole in person.body.soles]
        feet = motion.foot_wrenches[:, [soles.index("left_sole"), soles.index("right_sole")]]
        forces = np.stack([as_qtm(feet[:, i], PLATES[i]) for i in (0, 1)], axis=1)
        rng = np.random.default_rng(0)

        def suit(k):
            i, direction = self._place(2 * k)
            noisy = acceleration[i] + rng.normal(0, 0.02, (23, 3))
            return position[i], wxyz[i], noisy, direction * spin[i]

        def plates(number):
            return forces[self._place(number)[0]] + rng.normal(0, 0.2, (2, 9))

        self.mvn = stack.enter_context(Mvn(suit, RATE_HZ / 2, self._start))
        self.qtm = stack.enter_context(Qtm(plates, PLATES, RATE_HZ / 2, 2, self._start))
        self.rig = {
            "subject": {key: getattr(person.subject, key) for key in ("mass", "height", "sex")},
            "drivers": {
                "imus": {"suit": self.mvn.settings},
                "plates": {"left": self.qtm.settings, "right": self.qtm.settings | {"plate": 2}},
            },
        }

    def to_ros_ns(self, monotonic_s):
        return round(monotonic_s * 1e9) + self._to_ros_ns

    def truth(self, stamps):
        """CoM x y z and CoP x y at ROS stamps."""
        seconds = (np.array(stamps) - self.to_ros_ns(self._start)) * 1e-9
        rows = [self._place(round(t * RATE_HZ))[0] for t in seconds]
        return np.hstack([self._motion.com[rows], self._motion.cop[rows, :2]])

    def _place(self, number):
        last = len(self._motion.time) - 1
        return last - abs(number % (2 * last) - last), 1 if number % (2 * last) < last else -1
