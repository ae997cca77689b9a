"""The part of each joint moment that an exoskeleton's wearer supplies.

An effort u at an encoder e does the work u de. With the person's pitch q = gain e, that is a
moment u / gain on their joint. The wearer supplies the rest of the net moment.
"""

import numpy as np

from com_estimation.body.human import SIDES
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.moments.signals import LowPass, backwards
from com_estimation.estimators.stage import Setup

_EXTENSION = {"ankle": 1.0, "knee": -1.0, "hip": 1.0}  # per pitch


class Assistance:
    """Efforts pass the same filter as the movement, so that the two lag alike."""

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        self._cutoff_hz, couple = setup.rig.moments.cutoff_hz, setup.rig.exoskeleton.couple
        self._is_worn, self._driven = bool(couple), []
        for k, (kind, sign) in enumerate(_EXTENSION.items()):
            sides = [c for s in SIDES if (c := couple.get(f"{s}_{kind}_pitch")) and c.gain]
            if sides:
                columns = [setup.body.joint_names.index(c.joint) for c in sides]
                arms = np.array([[sign / c.gain] for c in sides])
                self._driven.append((k, columns, arms, LowPass(1, self._cutoff_hz)))

    def subtract(self, sweep: Sweep, net: Array, hindsight: bool = False) -> None:
        """Write `wearer_moments`. A joint whose encoder sends no effort gives NaN."""
        if not self._is_worn:
            return
        wearer = sweep.extras["wearer_moments"] = net.copy()
        for k, columns, arms, low_pass in self._driven:
            device = low_pass(sweep.joint_efforts[:, columns] @ arms, sweep.dt)[:, 0]
            wearer[:, k] -= (backwards(device, sweep.dt, self._cutoff_hz) if hindsight else device)[
                :, 0
            ]
