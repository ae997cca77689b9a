"""A walking robot at 1 kHz under `run`. Exits 1 if a sample is lost or it needs 0.6 cores.

The example humanoid's walk is resampled, and sent in real time. Every output for a controller
has a subscriber. Needs MuJoCo and an idle machine.
"""

import sys
from dataclasses import replace

import numpy as np
from live_throughput import HEADER, SECONDS, measure, table

# isort: split
from com_estimation.msg import CentroidalMomentum, FootContacts
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry

from com_estimation.core.samples import MemoryRecording, to_stamps
from examples.balance.log import blocks_of
from examples.balance.loop import Loop
from examples.balance.robot import RIG, Trial

RATE_HZ, MOST_CORES = 1000, 0.6
OUTPUTS = {
    "/com_estimation/odometry": Odometry,
    "/com_estimation/contacts": FootContacts,
    "/com_estimation/momentum": CentroidalMomentum,
    "/com_estimation/external_force": Vector3Stamped,
}


def walk():
    loop = Loop(Trial(walks=True, duration_s=SECONDS + 0.1), "truth").run()
    stamps, blocks = to_stamps(np.arange(SECONDS * RATE_HZ) / RATE_HZ), []
    for block in blocks_of(loop.samples, loop.robot.joint_names).values():
        values, rates = (
            None
            if rows is None
            else np.column_stack([np.interp(stamps, block.stamps, c) for c in rows.T])
            for rows in (block.values, block.rates)
        )
        if block.stream.kind != "pose":
            blocks.append(replace(block, stamps=stamps + 10**9, values=values, rates=rates))
    return MemoryRecording(blocks)


if __name__ == "__main__":
    _, lost, states, cores = row = measure(walk(), ["--rig", RIG], OUTPUTS)
    table(HEADER, [["Walking humanoid at 1 kHz, all outputs", *row]])
    answered, _, sent = states.split()
    sys.exit(bool(lost or answered != sent or float(cores) >= MOST_CORES))
