"""Start the simulated humanoid, com_estimation and the balance controller, and push the robot.

They run in a DDS domain of their own, so no command can reach a real robot. The exit status is 0
if the robot stays up, and 3 if it falls.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

from com_estimation.core.errors import ComEstimationError
from com_estimation.core.extras import require
from com_estimation.nodes.domain import private_domain
from com_estimation.nodes.process import require_ros

_GRACE_S = 10.0


def main() -> int:
    require("mujoco", "example")
    require_ros()
    from .options import trial_parser
    from .robot import RIG

    parser = trial_parser(__doc__)
    args = parser.parse_args()
    feedback = args.feedback
    if args.walk is not None and feedback == "truth":
        parser.error("over ROS it walks only on the estimate. Leave out --feedback.")
    simulated = ["--ros-args", "-p", "use_sim_time:=true"]
    commands = [[f"{__package__}.robot_node", *sys.argv[1:]]]
    controller = [f"{__package__}.controller_node", *simulated]
    if args.walk is not None:
        gait = ["-p", f"speed:={args.walk:f}", "-p", f"turn:={args.turn:f}"]
        controller = [f"{__package__}.walker_node", *simulated, *gait]
    if feedback == "estimate":
        commands += [controller, ["com_estimation", "run", f"--rig={RIG}", *simulated]]
    elif feedback == "truth":
        commands += [[*controller, "-r", "com_estimation/state:=ground_truth/state"]]
    return run_together(commands)


def run_together(modules: list[list[str]]) -> int:
    """Run Python modules until one of them ends, and return its exit status."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    children: list[subprocess.Popen[bytes]] = []
    with private_domain() as domain, suppress(KeyboardInterrupt):
        print(f"ROS_DOMAIN_ID={domain['ROS_DOMAIN_ID']}", flush=True)
        env = {**os.environ, **domain, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        try:
            for words in modules:
                children.append(subprocess.Popen([sys.executable, "-m", *words], env=env))
            while not (ended := [child for child in children if child.poll() is not None]):
                time.sleep(0.1)
            return ended[0].returncode
        finally:
            for child in children:
                child.terminate()
            for child in children:
                try:
                    child.wait(_GRACE_S)
                except subprocess.TimeoutExpired:  # rclpy can hang while it shuts down
                    child.kill()
                    child.wait()
    return 128 + signal.SIGINT


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ComEstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
