"""Which nodes a rig needs. Launch files and `com-estimation run` both follow this plan."""

from com_estimation.rig.schema import Rig

# Each is a module of this package with one node class, and an executable for `ros2 run`.
NODES = (
    "estimator",
    "display",
    "player",
    "imu_driver",
    "barometer_driver",
    "plate_driver",
    "tracof",
    "moments",
    "tcn",
    "calibration",
    "view",
)


def plan(rig: Rig) -> list[str]:
    needed = {
        "estimator": True,
        "display": rig.ros.display,
        "imu_driver": rig.drivers.imus,
        "barometer_driver": rig.drivers.barometers,
        "plate_driver": rig.drivers.plates,
        "tracof": rig.method == "tracof",
        "moments": rig.moments.enabled,
        "tcn": rig.method == "tcn",
        "calibration": rig.sesc.live,
        "view": rig.view.enabled,
    }
    return [name for name in NODES if needed.get(name) or name in rig.ros.extra_nodes]
