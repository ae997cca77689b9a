"""A service that may take long to answer, while the callbacks of its process go on.

rclpy sends a reply only when the callback returns, and the EventsExecutor takes no coroutine. So
the service belongs to a hidden node with a thread of its own, which does nothing but wait.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from com_estimation.core.errors import ComEstimationError
from com_estimation.nodes.runtime.base import PACKAGE, RigNode

_POLL_S = 0.1


class SlowTrigger:
    """Serves `com_estimation/<name>`. `start` runs among the node's callbacks, and sets the work
    going on another thread. The reply is the work's result, or the error of either."""

    def __init__(self, node: RigNode, name: str, start: Callable[[], "Future[str]"]) -> None:
        self._start, self._closed = start, threading.Event()
        self._calls: SimpleQueue[Future[str]] = SimpleQueue()
        self._server = Node(
            f"_{node.get_name()}_service",
            namespace=node.get_namespace(),
            context=node.context,
            use_global_arguments=False,
            start_parameter_services=False,
            enable_rosout=False,
        )
        service = node.resolve_service_name(f"{PACKAGE}/{name}")
        self._server.create_service(Trigger, service, self._serve)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        node.every(_POLL_S, self._take_calls)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._server.destroy_node()

    def _spin(self) -> None:
        executor = SingleThreadedExecutor(context=self._server.context)
        executor.add_node(self._server)
        with suppress(ExternalShutdownException):
            while not self._closed.is_set():
                executor.spin_once(5 * _POLL_S)
        executor.shutdown()

    def _serve(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        reply: Future[str] = Future()
        self._calls.put(reply)
        while not reply.done():
            if self._closed.wait(_POLL_S):
                response.message = "the node is shutting down."
                return response
        try:
            response.message, response.success = reply.result(), True
        except ComEstimationError as error:
            response.message = str(error)
        return response

    def _take_calls(self) -> None:
        while not self._calls.empty():
            reply = self._calls.get()
            try:
                self._start().add_done_callback(partial(_pass_on, reply))
            except ComEstimationError as error:
                reply.set_exception(error)


def _pass_on(reply: "Future[str]", work: "Future[str]") -> None:
    if work.cancelled():
        return
    if error := work.exception():
        reply.set_exception(error)
    else:
        reply.set_result(work.result())
