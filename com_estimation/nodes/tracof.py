"""Publishes each vertical transition as soon as it is over."""

from typing import Any

from builtin_interfaces.msg import Time

from com_estimation.core.sweep import Sweep
from com_estimation.fusion.height import Transition
from com_estimation.msg import Transition as TransitionMessage
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.inputs import Inputs
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import Rig, override

_QUEUE = 100  # transitions are rare and none replaces another, so they are sent reliably


class TracofNode(RigNode):
    """`com_estimation/transition` has one message a transition, within 2 s of its end.

    `shared` are the inputs of an estimator in this process that runs the same method.
    """

    def __init__(
        self, rig: Rig | None = None, shared: Inputs | None = None, **options: Any
    ) -> None:
        super().__init__("tracof", rig, **options)
        self._publisher = self.output(TransitionMessage, "transition", qos.profile(_QUEUE, True))
        self._count, self._distance = 0, 0.0
        self._inputs: Inputs | None = None
        if shared:
            shared.share(self._on_sweep)
        else:
            own = override(self.rig, {"method": "tracof", "moments.enabled": False})
            pipeline = Pipeline(own, live=True, namespace=self.get_namespace())
            self._inputs = Inputs(self, self._on_sweep, pipeline)
        self.every(0.2, self._diagnose)

    def _on_sweep(self, sweep: Sweep) -> None:
        for transition in sweep.events:
            self._count, self._distance = self._count + 1, self._distance + transition.distance
            self._publisher.publish(self._message(transition, int(sweep.stamps[-1])))

    def _message(self, transition: Transition, stamp_ns: int) -> TransitionMessage:
        message = TransitionMessage(
            start=_time(transition.start_ns),
            end=_time(transition.end_ns),
            displacement=transition.displacement,
            excursion=transition.excursion,
            distance=transition.distance,
            peak_velocity=transition.peak_velocity,
            time=((transition.stamps - transition.start_ns) * 1e-9).tolist(),
            height=transition.heights.tolist(),
            velocity=transition.velocities.tolist(),
        )
        message.header.stamp, message.header.frame_id = _time(stamp_ns), self.rig.ros.world_frame
        return message

    def _diagnose(self) -> None:
        figures = {"transitions": self._count, "cumulative_distance_m": round(self._distance, 2)}
        self.report(self._inputs.problems() if self._inputs else [], {"tracof": figures})


def _time(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    return Time(sec=seconds, nanosec=nanoseconds)
