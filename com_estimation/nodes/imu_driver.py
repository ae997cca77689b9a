"""Publishes the IMUs and suits of the rig's `drivers.imus`."""

from typing import Any

from com_estimation.drivers.devices import imu_backends
from com_estimation.nodes.runtime.driver import DriverNode
from com_estimation.rig.schema import Rig


class ImuDriver(DriverNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("imu_driver", rig, **options)
        self.serve(
            "imus",
            imu_backends(self.rig),
            lambda d: (d.orientation_sd_rad, d.gyro_sd_rad_s, d.acceleration_sd_m_s2),
        )
