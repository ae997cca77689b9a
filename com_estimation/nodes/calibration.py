"""Calibrates live: `start`, follow the advice, `stop`, `save`."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from com_estimation.calibration.procedure import calibrate
from com_estimation.calibration.recorder import Recorder
from com_estimation.calibration.report import summary
from com_estimation.calibration.session import Progress, Session
from com_estimation.calibration.takes import Stored, is_full
from com_estimation.core.errors import CalibrationError, ComEstimationError
from com_estimation.core.problems import WARNING, Problem
from com_estimation.msg import CalibrationProgress
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.inputs import Inputs
from com_estimation.nodes.runtime.slow_service import SlowTrigger
from com_estimation.rig.calibration import Calibration, save_calibration
from com_estimation.rig.schema import Rig

_PERIOD_S = 0.5
_NOT_STARTED = "nothing has been recorded. Call calibration/start first."


class CalibrationNode(RigNode):
    """All fitting runs on one worker thread, so that samples keep arriving meanwhile."""

    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("calibration", rig, **options)
        self._recorder = Recorder(self.rig, self.get_namespace())
        self._inputs = Inputs(self, lambda _: None, self._recorder)
        self._worker = ThreadPoolExecutor(1)
        self._session: Session | None = None
        self._update: Future[None] | None = None
        self._result: Future[Calibration] | None = None
        self._failure = self._said = ""
        self._progress = self.output(CalibrationProgress, "calibration/progress", qos.LATCHED)
        self.trigger("calibration/start", self._start)
        self.trigger("calibration/stop", self._stop)
        self._saving = SlowTrigger(self, "calibration/save", self._save)
        self.every(_PERIOD_S, self._tick)

    def destroy_node(self) -> None:
        self._saving.close()
        self._worker.shutdown(wait=False, cancel_futures=True)
        super().destroy_node()

    def _start(self) -> str:
        if self._recorder.recording:
            raise CalibrationError("a calibration is being recorded. Call calibration/stop first.")
        if not self._recorder.has_sensors:
            raise CalibrationError("no sensor is published yet. Start the drivers, and try again.")
        self._session = Session(self.rig, Stored())
        self._update, self._result, self._failure = None, None, ""
        self._recorder.take(Stored())
        self._recorder.recording = True
        return f"recording; {self._session.progress.advice}"

    def _stop(self) -> str:
        session = self._session
        if session is None or self._failure:
            raise CalibrationError(self._failure or _NOT_STARTED)
        if self._recorder.recording:
            self._recorder.recording = False
            rest = self._recorder.take(session.stored)

            def finish() -> Calibration:
                session.keep(rest)
                return calibrate([session.stored], self.rig)

            self._result = self._worker.submit(finish)
        return "stopped; call calibration/save to write the result"

    def _save(self) -> Future[str]:
        self._stop()
        result, path = self._result, self.rig.sesc.output
        assert result is not None

        def write() -> str:
            save_calibration(result.result(), path)
            return f"{summary(result.result())}\nwrote {path}"

        return self._worker.submit(write)

    def _tick(self) -> None:
        session, update = self._session, self._update
        if session and self._recorder.recording and (update is None or update.done()):
            if update is not None and (failure := _error_of(update)):
                self._failure, self._recorder.recording = failure, False
            elif is_full([session.stored]):
                self._stop()
            else:
                self._update = self._worker.submit(session.add, self._recorder.take(session.stored))
        self._publish()

    def _publish(self) -> None:
        session, result, states = self._session, self._result, CalibrationProgress
        progress = session.progress if session else Progress("call calibration/start")
        state, advice = states.RECORDING if session else states.IDLE, progress.advice
        if failure := self._failure or (_error_of(result) if result and result.done() else ""):
            state, advice = states.FAILED, failure
        elif result is not None:
            state = states.READY if result.done() else states.FITTING
            advice = "call calibration/save" if result.done() else "wait for the result"
        message = CalibrationProgress(
            state=state,
            progress=float(progress.fraction),
            advice=advice,
            recorded=float(session.stored.seconds if session else 0),
            used=float(progress.used_s),
            com_sd=float(progress.sd_m),
            rank=progress.rank,
            parameters=progress.parameters,
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._progress.publish(message)
        if session and not failure and advice != self._said:
            self._said = advice
            self.get_logger().info(f"{100 * progress.fraction:.0f} %: {advice}")
        problems = self._inputs.problems() + [Problem("calibration", WARNING, failure)] * bool(
            failure
        )
        self.report(problems, {"calibration": {"progress": round(progress.fraction, 2)}})


def _error_of(finished: Future[Any]) -> str:
    try:
        finished.result()
    except ComEstimationError as error:
        return str(error)
    return ""
