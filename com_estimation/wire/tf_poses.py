"""Takes the poses of some frames out of the messages on /tf."""

import numpy as np

from com_estimation.core.samples import Stream
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import Cursor, Sample


def tf_streams(rig: Rig) -> dict[str, Stream]:
    """For each child frame that the rig takes a pose from, the topic that the pose goes by."""
    return {
        pose.tf_frame.lstrip("/"): Stream(f"/pose/{link}", "pose")
        for link, pose in rig.poses.items()
        if pose.tf_frame and pose.enabled
    }


def pose_on_tf(raw: bytes, child: str, ros1: bool = False) -> list[Sample]:
    """The pose of `child` in its parent, as often as a tf2_msgs/TFMessage holds it.

    Raises ValueError if the message names it and is damaged.
    """
    if child.encode() not in raw:
        return []
    cursor, samples = Cursor(raw, ros1), list[Sample]()
    for _ in range(cursor.count()):
        stamp, parent = cursor.header()
        name, pose = cursor.text().lstrip("/"), cursor.doubles(7)
        if name == child:
            samples.append((stamp, np.array(pose), parent, ()))
    return samples
