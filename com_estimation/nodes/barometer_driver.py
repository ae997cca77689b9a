"""Publishes the barometers of the rig's `drivers.barometers`."""

from typing import Any

from com_estimation.drivers.devices import barometer_backends
from com_estimation.nodes.runtime.driver import DriverNode
from com_estimation.rig.schema import Rig


class BarometerDriver(DriverNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("barometer_driver", rig, **options)
        self.serve("barometers", barometer_backends(self.rig), lambda d: (d.pressure_sd_pa,))
