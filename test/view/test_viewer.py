"""The parts of the live view that need no ROS."""

import sys

import numpy as np
import pytest
from bag_makers import ROS2, Make, serialised

from com_estimation.core import sweep as out
from com_estimation.core.errors import MissingExtraError, RigError
from com_estimation.nodes.viewer import panel
from com_estimation.nodes.viewer.link import SCENE, Viewer
from com_estimation.nodes.viewer.messages import decode_diagnostics, decode_scene
from com_estimation.rig.view import View
from com_estimation.wire.outputs import OutputEncoder


def scene(*flags):
    row, encoder = np.arange(out.OUT_WIDTH) / 100, OutputEncoder()
    row[out.COM_VALID :] = 0
    row[list(flags)] = 1
    arrays = np.ones((2, 3)), np.ones((2, 3, 3)), np.array([[0, 0], [0.2, 0], [0, 0.3]])
    return encoder.scene(0, row.tolist(), arrays, encoder.skeleton(True, ["a", "bc"], [-1, 0]))


def test_only_valid_numbers_are_shown():
    shown = decode_scene(scene(out.COP_VALID, out.COP_ESTIMATED))
    assert shown.cop.tolist() == [0.15, 0.16, 0.17]
    assert np.isnan([*shown.com, *shown.capture_point, shown.margin, *shown.positions.flat]).all()
    html = panel.balance(shown, np.zeros(2))
    assert (html.count("<circle"), html.count("not valid")) == (1, 4)
    assert 'cx="-160.0" cy="-150.0"' in html and "CoP (modelled)" in html
    assert decode_scene(scene(out.COM_VALID)).positions.tolist() == [[1, 1, 1]] * 2


def test_a_message_cut_short_is_refused():
    raw = scene(out.COM_VALID)
    for size in range(len(raw)):
        with pytest.raises(ValueError):
            decode_scene(raw[:size])


def test_diagnostics_stay_text_with_the_worst_first():
    make = Make(ROS2)
    values = [make("diagnostic_msgs/KeyValue", "rate", "100")]
    statuses = [
        make("diagnostic_msgs/DiagnosticStatus", level, f"node: {name}", text, "", values)
        for level, name, text in ((0, "/imu/a", "OK"), (2, "<img src=x>", "<script>1</script>"))
    ]
    raw = serialised(make("diagnostic_msgs/DiagnosticArray", make.header(0, ""), statuses))
    html = panel.health(decode_diagnostics(raw))
    assert "<img" not in html and "<script" not in html
    assert html.index("&lt;img src=x&gt;") < html.index("/imu/a")


def test_sending_never_waits_for_a_viewer_that_is_behind_or_gone():
    viewer = Viewer(View(port=0))  # which is still importing, and reads nothing
    try:
        for _ in range(1000):
            viewer.send(SCENE, bytes(20_000))
        assert viewer.running()
        viewer.process.kill()
        viewer.process.wait()
        viewer.send(SCENE, b"")
        assert not viewer.running()
    finally:
        viewer.close()


def test_mistakes_are_named(monkeypatch):
    with pytest.raises(RigError, match=r"view\.host"):
        Viewer(View(host="a" * 70))  # too long for a name, so nothing is looked up
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(MissingExtraError, match=r"\[view\]"):
        Viewer(View())
