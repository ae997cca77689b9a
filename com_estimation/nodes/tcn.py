"""Publishes the CoM state and the capture point relative to the CoP."""

import math
from dataclasses import replace
from typing import Any

from com_estimation.core.sweep import Sweep
from com_estimation.estimators.tcn.catalogue import configured
from com_estimation.msg import RelativeState
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.inputs import Inputs
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import Rig

_PAIRS = ("position", "velocity", "position_sd", "velocity_sd", "com_velocity", "capture_point")


class TcnNode(RigNode):
    """`com_estimation/relative_state` has one message a sample, with that sample's stamp.

    `shared` are the inputs of an estimator in this process that runs the same method.
    """

    def __init__(
        self, rig: Rig | None = None, shared: Inputs | None = None, **options: Any
    ) -> None:
        super().__init__("tcn", rig, **options)
        model = configured(self.rig.tcn)
        self._publisher = self.output(RelativeState, "relative_state")
        self._message = RelativeState(estimation_time=model.time_ms / 1000 if model else 0.0)
        self._fill([math.nan] * 2 * len(_PAIRS), math.nan, False)
        self._inputs: Inputs | None = None
        if shared:
            shared.share(self._on_sweep, self._on_silence)
        else:
            own = replace(self.rig, method="tcn", moments=replace(self.rig.moments, enabled=False))
            pipeline = Pipeline(own, live=True, namespace=self.get_namespace())
            self._inputs = Inputs(self, self._on_sweep, pipeline, self._on_silence)
        self.every(0.2, self._diagnose)

    def _on_sweep(self, sweep: Sweep) -> None:
        if "tcn" not in sweep.extras:  # its IMUs have not all shown up; /diagnostics says which
            return
        names = ("tcn", "tcn_velocity", "tcn_capture", "tcn_novelty")
        columns = [sweep.extras[name].tolist() for name in names]
        stamp = self._message.header.stamp
        for ns, row, velocity, capture, novelty in zip(
            sweep.stamps.tolist(), *columns, strict=True
        ):
            stamp.sec, stamp.nanosec = divmod(ns, 1_000_000_000)
            self._fill(row[:8] + velocity + capture, novelty, row[8] == 1)
            self._publisher.publish(self._message)

    def _on_silence(self) -> None:
        self._fill([math.nan] * 2 * len(_PAIRS), math.nan, False)
        self._publisher.publish(self._message)

    def _fill(self, values: list[float], novelty: float, familiar: bool) -> None:
        message = self._message
        for k, name in enumerate(_PAIRS):
            getattr(message, name)[:] = values[2 * k : 2 * k + 2]
        message.novelty, message.familiar = novelty, familiar
        message.available = not math.isnan(novelty)

    def _diagnose(self) -> None:
        figures = {"novelty": round(self._message.novelty, 2), "familiar": self._message.familiar}
        self.report(self._inputs.problems() if self._inputs else [], {"tcn": figures})
