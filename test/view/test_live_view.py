"""`run --view` with real ROS 2, watched in a real browser."""

import io
import re
import signal
import socket
import threading
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import psutil
from browser import offline_page
from com_estimation.msg import BalanceState
from PIL import Image
from pytest import approx
from ros_harness import ros as ros

from com_estimation.nodes.runtime.replay import messages
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import average_person

BLUE, ORANGE = (-1, 0, 1), (1, 0, -1)


@contextmanager
def playing(ros, outlets, recording):
    stop = threading.Event()
    timed = takewhile(lambda _: not stop.is_set(), messages(recording))
    thread = threading.Thread(target=ros.send, args=(outlets, timed))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def pixels(page, colour):
    """How many in the 3D scene, left of the panel, have the colour of the CoM or of the CoP."""
    shot = page.screenshot(clip={"x": 0, "y": 160, "width": 480, "height": 440})
    rgb = np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)
    return np.count_nonzero(rgb @ colour > 80)


def test_the_page_follows_the_estimator_and_says_when_it_stops(ros):
    person = average_person()
    motion = standing.quiet(person.body, 180, rate_hz=25)
    imus = ("pelvis", "torso", "left_thigh", "right_thigh", "left_shank", "right_shank")
    recording = sensors.record(motion, imus, sensors.TWO_PLATES, errors=sensors.TYPICAL)
    body = [f"--mass={person.subject.mass}", f"--height={person.subject.height}"]
    run = ros.command("run", "--view", "--set=view.port=0", "--set=ros.display_rate_hz=3", *body)
    states = ros.listen("/com_estimation/state", BalanceState)
    url = ros.wait(lambda: re.search(r"live view: (http://127\.0\.0\.1:\d+)", run.output))[1]
    (viewer,) = psutil.Process(run.pid).children()
    assert {c.laddr.ip for c in viewer.net_connections()} == {"127.0.0.1"}
    outlets = ros.connect(recording)

    with offline_page(840, 700) as page:
        page.goto(url)
        page.get_by_text("No data from the estimator").wait_for()
        with playing(ros, outlets, recording):
            page.locator("#margin").get_by_text(re.compile(r"\d m")).wait_for()
            shown = [float(word) for word in page.locator("#com").inner_text().split()[:3]]
            assert shown == approx(motion.com[0], abs=0.04)
            assert page.locator("#balance circle").count() == 3
            assert page.locator("#balance polygon").get_attribute("points").count(",") >= 4
            page.locator("#health").get_by_text("OK /wrench/").first.wait_for()
            ros.wait(lambda: pixels(page, BLUE) > 100, "the CoM in the 3D scene")
            far = pixels(page, ORANGE)
            page.get_by_role("button", name="Feet").click()
            ros.wait(lambda: pixels(page, ORANGE) > far + 200, "the CoP from close by")

            viewer.suspend()  # the worst that a viewer can do
            before = len(states)
            ros.wait(lambda: len(states) > before + 50, "estimates while the viewer hangs")
            viewer.resume()
        page.locator("#com").get_by_text("not valid").wait_for()
        page.locator("#health").get_by_text(re.compile("Warning|Error")).first.wait_for()
        ros.wait(lambda: pixels(page, BLUE) == 0, "a scene without the CoM")
        assert run.stop() == 0
        page.get_by_text("No data from the estimator").wait_for()
    assert not viewer.is_running()


def test_view_alone_passes_over_a_port_in_use_and_does_not_outlive_its_node(ros):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        view = ros.command("view", f"--port={port}", "--namespace=left")
        assert int(ros.wait(lambda: re.search(r"127\.0\.0\.1:(\d+)", view.output))[1]) > port
    ros.wait(lambda: ros.probe.count_subscribers("/left/com_estimation/scene"))
    (viewer,) = psutil.Process(view.pid).children()
    view.stop(signal.SIGKILL)
    ros.wait(lambda: not viewer.is_running() or viewer.status() == psutil.STATUS_ZOMBIE)
