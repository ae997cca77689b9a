"""Publishes the force plates of the rig's `drivers.plates`."""

from typing import Any

from com_estimation.drivers.devices import plate_backends
from com_estimation.nodes.runtime.driver import DriverNode
from com_estimation.rig.schema import Rig


class PlateDriver(DriverNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("plate_driver", rig, **options)
        self.serve("plates", plate_backends(self.rig))
