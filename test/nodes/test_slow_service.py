"""A service whose work takes long, such as calibration/save, must not hold up its process."""

import threading
from concurrent.futures import ThreadPoolExecutor

from ros_harness import ros as ros

# isort: split
from std_srvs.srv import Trigger

from com_estimation.core.errors import CalibrationError
from com_estimation.nodes.process import make_executor, spin_briefly
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.slow_service import SlowTrigger
from com_estimation.rig.schema import Rig


def test_timers_go_on_while_a_service_works(ros):
    node, executor = RigNode("slow", Rig(), context=ros.context), make_executor(context=ros.context)
    ticks, started, release, results = [], threading.Event(), threading.Event(), ["saved"]

    def work():
        started.set()
        assert release.wait(60)
        if not results:
            raise CalibrationError("nothing to save.")
        return results.pop()

    def spin_until(condition):
        ros.wait(lambda: spin_briefly(executor) or condition(), deadline_s=30)

    with ThreadPoolExecutor(1) as pool:
        service = SlowTrigger(node, "save", lambda: pool.submit(work))
        node.every(0.01, lambda: ticks.append(started.is_set()))
        executor.add_node(node)
        client = ros.probe.create_client(Trigger, "/com_estimation/save")
        spin_until(lambda: client.service_is_ready() and len(ticks) > 20)
        reply = client.call_async(Trigger.Request())
        try:
            spin_until(lambda: sum(ticks) > 10)
            assert not reply.done()
        finally:
            release.set()
        spin_until(reply.done)
        refusal = client.call_async(Trigger.Request())
        spin_until(refusal.done)
    service.close()
    executor.shutdown()
    node.destroy_node()
    assert (reply.result().success, reply.result().message) == (True, "saved")
    assert (refusal.result().success, refusal.result().message) == (False, "nothing to save.")
