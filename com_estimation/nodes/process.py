"""Runs nodes in this process: python -m com_estimation.nodes.process NODE [--ros-args ...]"""

import gc
import importlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from com_estimation.core.errors import ComEstimationError, MissingExtraError, RigError
from com_estimation.nodes.runtime.plan import NODES

if TYPE_CHECKING:
    from com_estimation.nodes.runtime.base import RigNode


def require_ros() -> None:
    try:
        for module in ("rclpy", "tf2_msgs.msg", "com_estimation.msg"):
            importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"live nodes need ROS 2 and this package's messages ({error}). In the checkout, run "
            "`make setup` and `. scripts/activate`; or build with colcon and source the workspace."
        ) from error


def node_class(name: str) -> Callable[..., "RigNode"]:
    """The one node class that the module `name` defines."""
    from com_estimation.nodes.runtime.base import RigNode

    module = importlib.import_module(f"com_estimation.nodes.{name}")
    own = [v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__]
    return next(v for v in own if isinstance(v, type) and issubclass(v, RigNode))


def make_executor(context: Any = None) -> Any:
    """The EventsExecutor costs a third of the default one per message. Humble lacks it."""
    try:
        from rclpy.experimental import EventsExecutor

        return EventsExecutor(context=context)
    except ImportError:
        from rclpy.executors import SingleThreadedExecutor

        return SingleThreadedExecutor(context=context)


def spin_briefly(executor: Any) -> None:
    """Without a timeout, some builds of the EventsExecutor take a whole core and do no work."""
    from rclpy.task import Future

    executor.spin_until_future_complete(Future(), timeout_sec=0.1)


class Process:
    """The nodes of one process, on one thread."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._executor = make_executor()
        _stop_on_signals(stop)  # the EventsExecutor has just put its own handlers there
        self._nodes: list[RigNode] = []

    def add(self, kind: Any, *args: Any, **options: Any) -> Any:
        from rclpy.exceptions import InvalidNamespaceException, InvalidTopicNameException
        from rclpy.node import Node

        node = kind.__new__(kind)
        try:
            node.__init__(*args, **options)
        except BaseException as error:
            # Else Kilted calls the half-built node's own `destroy_node` when it shuts down.
            with suppress(AttributeError):
                Node.destroy_node(node)
            if isinstance(error, InvalidNamespaceException | InvalidTopicNameException):
                raise RigError(f"{str(error).splitlines()[0]} Correct the name.") from error
            raise
        self._nodes.append(node)
        self._executor.add_node(node)
        return node

    def remove(self, *nodes: "RigNode") -> None:
        for node in nodes:
            self._executor.remove_node(node)
            self._nodes.remove(node)
            node.destroy_node()

    def close(self) -> None:
        self._executor.shutdown()
        for node in reversed(self._nodes):
            node.destroy_node()

    def spin(self) -> bool:
        """Work until a node has finished (True) or SIGINT or SIGTERM arrives (False)."""
        gc.collect()
        gc.freeze()  # a collection that walks all of numba and ROS would hold up a sample for 0.1 s
        while not self._stop.is_set() and not any(node.finished for node in self._nodes):
            spin_briefly(self._executor)
        return not self._stop.is_set()


def _stop_on_signals(stop: threading.Event) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C break into slow work, which it otherwise waits for."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def process(ros_args: Sequence[str] = ()) -> Iterator[Process]:
    """Start ROS, and take nodes and ROS down in order afterwards, even on a second Ctrl-C."""
    stop = threading.Event()
    _stop_on_signals(stop)
    require_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = str(error).split(", at ")[0]
        raise RigError(f"ROS cannot start: {cause}. Check --ros-args and ROS_*.") from error
    try:
        with closing(Process(stop)) as running:
            yield running
    finally:
        rclpy.try_shutdown()


def main(argv: Sequence[str]) -> int:
    try:
        if not argv or argv[0] not in NODES:
            raise RigError(f"name a node: {', '.join(NODES)}.")
        with suppress(KeyboardInterrupt), process(argv) as running:
            running.add(node_class(argv[0]))
            running.spin()
    except ComEstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
