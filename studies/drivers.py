"""An emulated suit and two plates through the driver and estimator nodes, as separate processes.

Prints the error of the CoM, how soon outputs turn invalid when a device is unplugged and how soon
they return, and the error of stamps on a simulated link. Needs ROS, and an idle machine.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from operator import attrgetter
from pathlib import Path

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

from emulated_lab import Lab
from ros_harness import Ros, stamp_of

# isort: split
from com_estimation.msg import BalanceState

from com_estimation.drivers.clock import DeviceClock

UNPLUGGINGS = 10


def measured(state):
    return state.com_valid and state.cop_valid and state.margin_valid


def first_after(ros, states, start, condition):
    """When the first state from number `start` on that meets the condition arrived."""

    def found():
        return next((states.times[i] for i in range(start, len(states)) if condition(states[i])), 0)

    return ros.wait(found)


def through_nodes():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ros = Ros(folder)
        stack.callback(ros.close)
        lab = Lab(stack)
        (folder / "rig.yaml").write_text(yaml.safe_dump(lab.rig))
        states = ros.listen("/com_estimation/state", BalanceState)
        for name in ("imu_driver", "plate_driver", "estimator"):
            ros.node(name, rig=folder / "rig.yaml")
        first_after(ros, states, 0, measured)
        time.sleep(5)
        start = len(states)
        time.sleep(22)
        span = states[start:]
        good = [state for state in span if measured(state)]
        found = [[s.com.x, s.com.y, s.com.z, s.cop.x, s.cop.y] for s in good]
        errors = 1000 * (found - lab.truth([stamp_of(state) for state in good]))
        x, y, z, cop_x, cop_y = np.sqrt((errors**2).mean(axis=0))
        yield "CoM RMS error x / y / z", f"{x:.1f} / {y:.1f} / {z:.1f} mm"
        yield "CoP RMS error x / y", f"{cop_x:.1f} / {cop_y:.1f} mm"
        yield "States valid", f"{len(good)} of {len(span)}"
        yield from unplugged(ros, states, "Plates", lab.qtm, "cop_valid")
        yield from unplugged(ros, states, "Suit", lab.mvn, "com_valid")
        lab.qtm.unplug()
        yield from unplugged(ros, states, "Suit without plates", lab.mvn, "com_valid")


def unplugged(ros, states, name, device, flag):
    is_valid, lost, back = attrgetter(flag), [], []
    for _ in range(UNPLUGGINGS):
        ros.wait(lambda: all(map(is_valid, states[-50:])))
        start, then = len(states), time.monotonic()
        device.unplug()
        time.sleep(1)
        lost.append(first_after(ros, states, start, lambda state: not is_valid(state)) - then)
        start, then = len(states), time.monotonic()
        device.replug()
        time.sleep(1)
        back.append(first_after(ros, states, start, is_valid) - then)
    for what, times in ((f"unplugged, until `{flag}` falls", lost), ("replugged", back)):
        figures = f"{1000 * np.median(times):.0f} / {1000 * max(times):.0f} ms"
        yield f"{name} {what}: median / worst of {UNPLUGGINGS}", figures


def stamps():
    """100 Hz, 200 ppm of drift, 1 ms of delay and 4 ms more on average, a 0.3 s stall every 7 s."""
    true = np.arange(60_000) / 100 * 1.0002
    delay = 0.001 + np.random.default_rng(0).exponential(0.004, len(true))
    delay[300::700] = 0.3
    arrivals, clock = np.maximum.accumulate(true + delay), DeviceClock(0.01, 2**12)
    mapped = 1e-9 * np.array([clock.stamp(k % 2**12, int(t * 1e9)) for k, t in enumerate(arrivals)])
    for name, times in (("Stamps", mapped), ("Times of arrival", arrivals)):
        error = 1000 * np.abs(times - true - 0.001)[500:]
        figures = f"{np.median(error):.2f} / {error.max():.2f} ms"
        yield f"{name}, error beyond the least delay: median / worst", figures


if __name__ == "__main__":
    print("| Quantity | Simulated |\n|---|---|")
    for row in (*through_nodes(), *stamps()):
        print("| {} | {} |".format(*row))
