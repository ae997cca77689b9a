"""Calibrate a simulated wearer; start them, com_estimation and the assistance; and push them.

The nodes run in a DDS domain of their own, so no command can reach a real device. The exit status
is 0 if the wearer stays up, and 3 if they fall.
"""

import sys
import tempfile
from pathlib import Path

from com_estimation.core.errors import ComEstimationError
from com_estimation.core.extras import require
from com_estimation.nodes.process import require_ros
from examples.balance.__main__ import run_together


def main() -> int:
    require("mujoco", "example")
    require_ros()
    from com_estimation.calibration.report import summary
    from com_estimation.rig.calibration import save_calibration

    from .loop import RIG, calibrated
    from .options import parse

    trial, feedback = parse(sys.argv[1:], __doc__)
    simulated = ["--ros-args", "-p", "use_sim_time:=true"]
    commands = [[f"{__package__}.wearer_node", *sys.argv[1:]]]
    controller = [f"{__package__}.controller_node", *simulated]
    with tempfile.TemporaryDirectory() as folder:
        if feedback == "estimate":
            calibration, file = calibrated(trial), Path(folder, "wearer.yaml")
            print(summary(calibration), flush=True)
            save_calibration(calibration, file)
            estimator = ["com_estimation", "run", f"--rig={RIG}", f"--calibration={file}"]
            commands += [controller, [*estimator, *simulated]]
        elif feedback == "truth":
            commands += [[*controller, "-r", "com_estimation/state:=ground_truth/state"]]
        return run_together(commands)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ComEstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
