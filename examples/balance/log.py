"""What the simulated robot sensed, as a recording to estimate offline."""

from collections.abc import Sequence

import numpy as np

from com_estimation.core.samples import Block, Stream

from .robot import SOLES, Sample


def blocks_of(samples: Sequence[Sample], joint_names: tuple[str, ...]) -> dict[str, Block]:
    """By topic. The pose is the true one."""
    stamps, joints, imu, wrenches, _, _, pelvis, rates = map(np.array, zip(*samples, strict=True))
    blocks = [
        Block(
            Stream("/joint_states", "joints"),
            stamps,
            joints,
            "",
            joint_names,
            rates.reshape(len(stamps), -1),
        ),
        Block(Stream("/imu/imu_link", "imu"), stamps, imu, "imu_link"),
        Block(Stream("/pose/pelvis", "pose"), stamps, pelvis, "odom"),
    ]
    for k, sole in enumerate(SOLES):
        blocks.append(
            Block(Stream(f"/wrench/{sole}", "wrench"), stamps, wrenches[:, k].copy(), sole)
        )
    return {block.stream.topic: block for block in blocks}
