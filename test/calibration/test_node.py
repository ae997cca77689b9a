"""The live node, as a process of its own."""

from calibration_cases import PERSON, error_mm, motion, recorded
from com_estimation.msg import CalibrationProgress
from ros_harness import ros  # noqa: F401

from com_estimation.nodes.runtime.replay import messages
from com_estimation.rig.calibration import load_calibration

PREFIX = "/lab/com_estimation/calibration"


def test_start_move_stop_save(ros, tmp_path):  # noqa: F811
    file, subject = tmp_path / "me.yaml", PERSON.subject
    parameters = {f"subject.{name}": getattr(subject, name) for name in ("mass", "height", "sex")}
    progress = ros.listen(f"{PREFIX}/progress", CalibrationProgress, latched=True)
    parameters |= {"sesc.output": str(file), "ros.queue_size": 5000}
    node = ros.node("calibration", parameters, "-r", "__ns:=/lab")
    refused = ros.call(f"{PREFIX}/save")
    assert not refused.success and "calibration/start" in refused.message

    recording = recorded(
        motion("free_movement", 20.0), rates_hz=dict.fromkeys(("imu", "wrench", "pose"), 50)
    )
    outlets = ros.connect(recording, namespace="/lab")
    assert ros.call(f"{PREFIX}/start").success
    assert not ros.call(f"{PREFIX}/start").success
    ros.send(outlets, messages(recording), rate=10)
    ros.wait(lambda: len(progress) and progress[-1].used > 17, "progress")
    last = progress[-1]
    assert last.state == last.RECORDING and last.progress > 0.5 and 20 < last.rank < last.parameters

    assert ros.call(f"{PREFIX}/stop").success
    ros.wait(lambda: progress[-1].state == last.READY, "the fit")
    saved = ros.call(f"{PREFIX}/save")
    assert saved.success and "held-out error" in saved.message
    assert error_mm(load_calibration(file)) < 6

    assert ros.call(f"{PREFIX}/start").success  # again, and with nobody on the plates
    assert not ros.call(f"{PREFIX}/save").success
    ros.wait(lambda: progress[-1].state == last.FAILED, "the failure")
    assert load_calibration(file).fit.used_s > 17
    assert node.stop() == 0
