"""Which of a network's sensors a setup has, and their channels in a sweep."""

from collections.abc import Sequence

import numpy as np

from com_estimation.body.tree import Mimic
from com_estimation.core.samples import ACC, GYRO, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.estimators.tcn.model import ANGLE, ENCODERS


def imus_of(setup: Setup) -> dict[str, tuple[int, Array | None]]:
    """By segment: the IMU's column, and its axes in the segment's if it is on a device's link."""
    found: dict[str, tuple[int, Array | None]] = {n: (k, None) for k, n in enumerate(setup.imus)}
    if (body := setup.body) and body.is_person:
        for column, name in enumerate(setup.imus):
            segment, chain, axes = body.rigid_part(name), body.ancestry(name), np.eye(3)
            for link in chain[: chain.index(segment)]:
                axes = body[link].rotation @ axes
            found.setdefault(segment, (column, axes))
    return found


def encoders_of(setup: Setup) -> dict[str, Mimic]:
    """By joint of `ENCODERS`: the device's joint that it follows."""
    if not (setup.body and setup.has_joints):
        return {}
    coupled = {k.joint.removeprefix("person_"): k.mimic for k in setup.body.links if k.mimic}
    return {name: coupled[name] for name in ENCODERS if name in coupled}


def sensors_of(setup: Setup) -> list[str]:
    return [*imus_of(setup), *encoders_of(setup)]


class Channels:
    """Reads the signals (n, sensors, 6) of some of `sensors_of(setup)`."""

    def __init__(self, setup: Setup, names: Sequence[str]) -> None:
        imus, encoders = imus_of(setup), encoders_of(setup)
        joint_names = setup.body.joint_names if setup.body else ()
        sources = [imus.get(name, (0, None)) for name in names]
        self._columns = np.array([column for column, _ in sources])
        self._turned = [(k, axes.T) for k, (_, axes) in enumerate(sources) if axes is not None]
        self._encoders = [
            (k, joint_names.index(encoders[name].joint), encoders[name])
            for k, name in enumerate(names)
            if name in encoders
        ]

    def read(self, sweep: Sweep) -> Array:
        signals = sweep.imu[:, self._columns, GYRO.start : ACC.stop]
        for k, turn in self._turned:
            signals[:, k] = (signals[:, k].reshape(-1, 2, 3, 1) * turn).sum(axis=2).reshape(-1, 6)
        for k, column, coupling in self._encoders:
            signals[:, k] = 0.0
            signals[:, k, ANGLE] = coupling.gain * sweep.joints[:, column] + coupling.offset
        return signals
