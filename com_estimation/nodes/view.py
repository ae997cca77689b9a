"""Shows the body, its balance and the health of the sensors in a browser."""

from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from com_estimation.core.problems import WARNING, Problem
from com_estimation.msg import Scene
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.viewer.link import DIAGNOSTICS, SCENE, Viewer
from com_estimation.rig.schema import Rig


class ViewNode(RigNode):
    """Passes bytes to the viewer's process. Being best-effort, it holds no publisher back."""

    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("view", rig, **options)
        own_nodes = f"{self.get_namespace()}/{PACKAGE}".lstrip("/")
        self._viewer = Viewer(self.rig.view, own_nodes)
        self._announced = False
        for kind, topic, label, depth in (
            (Scene, f"{PACKAGE}/scene", SCENE, 1),
            (DiagnosticArray, "/diagnostics", DIAGNOSTICS, 10),
        ):
            forward = partial(self._viewer.send, label)
            self.create_subscription(kind, topic, forward, qos.profile(depth, False), raw=True)
        self.every(0.5, self._check)

    def _check(self) -> None:
        if not self._announced and (url := self._viewer.url()):
            self._announced = True
            self.get_logger().info(f"live view: {url}")
        if not self._viewer.running():
            self.report([Problem("view", WARNING, "The viewer has stopped. Start it again.")])

    def destroy_node(self) -> None:
        self._viewer.close()
        super().destroy_node()
