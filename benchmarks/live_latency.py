"""From a humanoid's sensor messages to the CoM message, beside rclpy relays that compute nothing.

A sample is two foot wrenches, an IMU and 29 joints, published in that order. The clock runs from
just before the joints are published until the answer arrives. The contestants take turns, one
sample each, so that all meet the same machine.
"""

import sys
import time
from pathlib import Path

import numpy as np
from _live import domain, table

# isort: split
import rclpy
from geometry_msgs.msg import PointStamped

from com_estimation.nodes.process import make_executor
from com_estimation.nodes.runtime.replay import Outlets
from com_estimation.simulation import biped
from com_estimation.wire.cdr import encode

SAMPLES, SETTLE, BUDGET_S = 3000, 200, 30
RELAY = (sys.executable, Path(__file__).with_name("_relay.py"))
# Label, where its sensors are published, where it answers, and its baselines.
CONTESTANTS = {
    "relay of the joints alone": ("/a", "/a", ()),
    "relay that receives all four topics": ("/b", "/b", ()),
    "`run`": ("/c", "/c", (0, 1)),
    "chain of two relays": ("/d0", "/d", ()),
    "a relay as the driver, then the estimator's process": ("/e0", "/e", (3,)),
}


def start(ros):
    ros.start(*RELAY, "joints", "/a")
    ros.start(*RELAY, "all", "/b")
    ros.command("run", "--rig", biped.RIG, "--namespace=/c")
    ros.start(*RELAY, "driver", "/d0", "/d")
    ros.start(*RELAY, "all", "/d")
    ros.start(*RELAY, "driver", "/e0", "/e")
    for name in ("estimator", "display"):
        ros.node(name, {}, "-r", "__ns:=/e", rig=biped.RIG)


def measure(ros):
    recording = biped.bobbing(SAMPLES / 200, 200)[1]
    blocks = recording.blocks[::-1]
    encoded = [encode(block) for block in blocks]
    node, executor = rclpy.create_node("bench", context=ros.context), make_executor(ros.context)
    answers, lanes = {}, []
    for source, sink, _ in CONTESTANTS.values():
        outlets = Outlets(node, source)
        outlets.advertise(recording)
        lanes.append([outlets.publishers[block.stream] for block in blocks])

        def hear(raw, sink=sink):
            answers[sink, raw[4:12]] = time.perf_counter()

        topic = f"{sink}/com_estimation/com"
        node.create_subscription(PointStamped, topic, hear, 10, raw=True)
    executor.add_node(node)
    ros.wait(lambda: all(lane[-1].get_subscription_count() for lane in lanes))
    ros.wait(lambda: node.count_subscribers("/e/joint_states"))
    time.sleep(2)

    rows, end = [], time.monotonic() + BUDGET_S
    for k in range(SAMPLES):
        *others, joints = (messages[k].tobytes() for messages in encoded)
        rows.append([])
        for lane, (_, sink, _) in zip(lanes, CONTESTANTS.values(), strict=True):
            for publisher, raw in zip(lane, others, strict=False):
                publisher.publish(raw)
            sent, key = time.perf_counter(), (sink, joints[4:12])
            lane[-1].publish(joints)
            while key not in answers and time.perf_counter() - sent < 0.05 + 0.5 * (k > SETTLE):
                executor.spin_once(0.05)
            rows[-1].append(answers.get(key, np.inf) - sent)
            time.sleep(0.0005)
        if k > 2 * SETTLE and time.monotonic() > end:
            break
    executor.shutdown()
    node.destroy_node()
    return 1e6 * np.array(rows[SETTLE:])


def main():
    with domain() as ros:
        start(ros)
        latency = measure(ros)
    median, tail = np.percentile(latency, [50, 99], axis=0, method="nearest")
    rows = []
    for i, (label, (*_, baselines)) in enumerate(CONTESTANTS.items()):
        ratios = [" and ".join(f"{v[i] / v[j]:.2f}" for j in baselines) for v in (median, tail)]
        rows.append([label, f"{median[i]:.0f}", f"{tail[i]:.0f}", *ratios])
    print(f"{len(latency)} samples each, {np.isinf(latency).sum()} unanswered\n")
    table(["Path", "Median, µs", "99th, µs", "Median / relays'", "99th / relays'"], rows)


if __name__ == "__main__":
    main()
