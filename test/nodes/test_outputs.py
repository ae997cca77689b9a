"""The hand-packed messages, read back by ROS's own deserialiser."""

import numpy as np
import pytest
import ros_harness
from com_estimation.msg import BalanceState, Scene
from geometry_msgs.msg import PointStamped, PolygonStamped
from live_cases import xyz
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from com_estimation.core import sweep
from com_estimation.wire.outputs import FLAGS, OutputEncoder

STAMP = 1_700_000_000_123_456_789
# Frame names of every length modulo 8, since the padding depends on it.
pytestmark = pytest.mark.parametrize("world", ["odom" + "é"[: n // 7] + "x" * n for n in range(8)])


def numbered_row(flags=(1, 1, 1, 1, 1, 1)):
    row = [float(column) for column in range(sweep.OUT_WIDTH)]
    row[FLAGS] = flags
    return row


def at(column):
    return [column, column + 1, column + 2]


def test_point(world):
    raw = OutputEncoder(world).point(STAMP, numbered_row(), sweep.COP)
    message = deserialize_message(raw, PointStamped)
    assert (ros_harness.stamp_of(message), message.header.frame_id) == (STAMP, world)
    assert xyz(message.point) == at(sweep.COP)


def test_state(world):
    names = ["com_valid", "com_velocity_valid", "cop_valid", "capture_point_valid"]
    names += ["margin_valid", "cop_estimated"]
    columns = [sweep.COM_VALID, sweep.VELOCITY_VALID, sweep.COP_VALID, sweep.CAPTURE_VALID]
    columns += [sweep.MARGIN_VALID, sweep.COP_ESTIMATED]
    for name, column in zip(names, columns, strict=True):
        row = numbered_row([0.0] * 6)
        row[column] = 1.0
        state = deserialize_message(OutputEncoder(world).state(STAMP, row), BalanceState)
        assert [flag for flag in names if getattr(state, flag)] == [name]
    assert [xyz(state.com), xyz(state.com_velocity)] == [at(sweep.COM), at(sweep.VELOCITY)]
    assert [xyz(state.cop), xyz(state.capture_point)] == [at(sweep.COP), at(sweep.CAPTURE)]
    assert state.margin == sweep.MARGIN
    blocks = sweep.COM_VARIANCE, sweep.CROSS_COVARIANCE, sweep.VELOCITY_VARIANCE
    position, cross, velocity = (np.diag(at(column)) for column in blocks)
    assert (
        state.covariance.reshape(6, 6) == np.block([[position, cross], [cross, velocity]])
    ).all()


def test_only_valid_points_get_a_frame(world):
    encoder = OutputEncoder(world, "/left/")
    for flags, children in (
        ((1, 1, 1, 1, 1, 0), {"com": sweep.COM, "cop": sweep.COP, "capture_point": sweep.CAPTURE}),
        ((0, 0, 1, 0, 0, 0), {"cop": sweep.COP}),
    ):
        frames = deserialize_message(encoder.transforms(STAMP, numbered_row(flags)), TFMessage)
        found = {t.child_frame_id: xyz(t.transform.translation) for t in frames.transforms}
        assert found == {f"left/{name}": at(column) for name, column in children.items()}
        assert {(t.header.frame_id, t.transform.rotation.w) for t in frames.transforms} == {
            (world, 1)
        }
    assert encoder.transforms(STAMP, numbered_row([0] * 6)) is None


def test_polygon(world):
    corners = np.array([[0, 0], [1, 0], [0, 2], [np.nan, np.nan]])
    message = deserialize_message(OutputEncoder(world).polygon(STAMP, corners, 0.5), PolygonStamped)
    assert [xyz(p) for p in message.polygon.points] == [[0, 0, 0.5], [1, 0, 0.5], [0, 2, 0.5]]


@pytest.mark.parametrize("links", [(), ("pelvis", "left_thigh")])
def test_scene(world, links):
    encoder, parents = OutputEncoder(world), list(range(-1, len(links) - 1))
    arrays = [np.arange(3.0 * len(links)), np.arange(9.0 * len(links)), np.arange(6.0)]
    raw = encoder.scene(STAMP, numbered_row(), arrays, encoder.skeleton(True, links, parents))
    scene = deserialize_message(raw, Scene)
    found = scene.positions, scene.rotations, scene.support_polygon
    assert [list(array) for array in found] == [list(array) for array in arrays]
    assert (scene.floor, scene.is_person, scene.state.margin) == (sweep.FLOOR, True, sweep.MARGIN)
    assert (scene.links, list(scene.parents)) == (list(links), parents)
