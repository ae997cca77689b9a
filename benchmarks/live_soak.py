"""Memory of `run` while a humanoid streams as fast as it is taken: live_soak.py [SECONDS]

Every output has a subscriber, and every tenth stretch of the data has gaps and NaN.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import psutil
from _live import STATE, domain, table

# isort: split
from com_estimation.msg import BalanceState
from geometry_msgs.msg import PointStamped
from ros_harness import stamp_of
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from com_estimation.core.samples import MemoryRecording
from com_estimation.nodes.runtime.replay import messages
from com_estimation.simulation import biped

STRETCH_NS = 2 * 10**9  # the period of the motion


def main(seconds=40.0):
    clean = MemoryRecording([block.rows(slice(-1)) for block in biped.bobbing(2, 200)[1].blocks])
    joints, imu, *feet = clean.blocks
    spoilt = np.where(np.arange(400)[:, None] % 200 // 20 == 3, np.nan, joints.values)
    faulty = MemoryRecording([replace(joints, values=spoilt), imu.rows(slice(200, None)), *feet])
    with domain() as ros:
        outputs = {STATE: BalanceState, "/tf": TFMessage, "/com_estimation/com": PointStamped}
        outputs["/com_estimation/markers"] = MarkerArray
        states, *_ = (ros.listen(topic, kind) for topic, kind in outputs.items())
        ros.diagnostics()
        nodes = psutil.Process(ros.command("run", "--rig", biped.RIG).pid)
        outlets, sizes, start = ros.connect(clean), [], time.monotonic()
        while time.monotonic() - start < float(seconds):
            shift = len(sizes) * STRETCH_NS
            ros.send(outlets, messages(faulty if len(sizes) % 10 == 2 else clean, shift), rate=0)
            due = joints.stamps[200] + shift
            ros.wait(lambda due=due: states and stamp_of(states[-1]) >= due)
            sizes.append(nodes.memory_info().rss / 1e6)
    marks = [len(sizes) * quarter // 4 for quarter in (1, 2, 3, 4)]
    table(["Rows so far", "Resident memory, MB"], [[400 * n, f"{sizes[n - 1]:.1f}"] for n in marks])


if __name__ == "__main__":
    main(*sys.argv[1:])
