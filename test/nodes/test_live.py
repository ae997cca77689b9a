"""The estimator as a user meets it: real processes, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from ros_harness import ros as ros
from ros_harness import stamp_of

# isort: split
from com_estimation.msg import BalanceState, Scene
from geometry_msgs.msg import PointStamped, PolygonStamped, TransformStamped
from live_cases import BODY, PATIENT, errors, flags, fresh, reached, seconds, swaying, xyz
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from com_estimation.body.build import build_body
from com_estimation.body.export import to_urdf
from com_estimation.cli.main import main
from com_estimation.core.samples import MemoryRecording, Stream
from com_estimation.nodes.runtime.replay import messages
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import biped


def frames(tf):
    return [transform for message in tf[:] for transform in message.transforms]


def test_one_bag_gives_the_same_numbers_live_and_offline(ros, tmp_path):
    """Raw IMUs at 100 Hz and plates at 500 Hz, with stamps years away from the wall clock."""
    write_bag(tmp_path / "bag", swaying(3.0, raw=True, plate_hz=500)[1])
    points = {
        name: ros.listen(f"/com_estimation/{name}", PointStamped)
        for name in ("com", "cop", "capture_point", "cop/left", "cop/right")
    }
    states, tf = ros.listen("/com_estimation/state", BalanceState), ros.listen("/tf", TFMessage)
    polygons = ros.listen("/com_estimation/support_polygon", PolygonStamped)
    markers = ros.listen("/com_estimation/markers", MarkerArray)
    ros.diagnostics()
    nodes = ros.command("run", *flags(BODY | PATIENT))
    ros.wait(lambda: "ready" in nodes.output and states.subscription.get_publisher_count())
    player = ros.command("play", tmp_path / "bag", "--wait=180")
    assert (
        main(["estimate", str(tmp_path / "bag"), f"-o{tmp_path}", "--no-plot", *flags(BODY)]) == 0
    )
    for heard in (states, points["com"], points["cop"], points["capture_point"]):
        reached(ros, heard, 3.0)
    assert player.wait(60) == 0

    table, live = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True), fresh(states)
    assert [stamp_of(state) / 1e9 for state in live] == pytest.approx(
        table["time"], rel=0, abs=1e-6
    )
    by_stamp = {stamp_of(state): state for state in live}
    for name, columns in (
        ("com", "com_x com_y com_z"),
        ("com_velocity", "com_vx com_vy com_vz"),
        ("cop", "cop_x cop_y"),
        ("capture_point", "capture_x capture_y"),
    ):
        valid = np.array([getattr(state, f"{name}_valid") for state in live])
        offline = np.column_stack([table[column] for column in columns.split()])
        values = np.array([xyz(getattr(state, name)) for state in live])
        assert valid.mean() > 0.8
        np.testing.assert_allclose(values[valid, : offline.shape[1]], offline[valid], 0, 1e-6)
        if name in points:
            assert [xyz(message.point) for message in points[name]] == values[valid].tolist()
    deviations = [state.covariance[0] ** 0.5 for state in live[100:]]
    assert deviations == pytest.approx(table["com_sd_x"][100:], abs=1e-6)

    ros.wait(lambda: {"com", "cop", "left_shank"} <= {t.child_frame_id for t in frames(tf)})
    for frame in frames(tf):
        assert frame.header.frame_id == "odom"
        if frame.child_frame_id in points:
            point = getattr(by_stamp[stamp_of(frame)], frame.child_frame_id)
            assert xyz(frame.transform.translation) == xyz(point)
        if frame.child_frame_id == "left_shank":
            assert xyz(frame.transform.translation) == pytest.approx([0, 0.09, 0.5], abs=0.12)
    assert points["cop/left"][-1].point.y > 0.03 > -0.03 > points["cop/right"][-1].point.y
    assert len(polygons[-1].polygon.points) >= 4
    assert live[-1].margin_valid and 0 < live[-1].margin < 0.15 and not live[-1].cop_estimated
    drawn = {m.ns for array in markers[:] for m in array.markers if m.action == Marker.ADD}
    assert drawn == {"com", "cop", "capture_point", "support_polygon", "body"}

    # The bag has ended: the watchdog withdraws every flag, and says why.
    ros.wait(lambda: "samples have stopped" in ros.complaints())
    last = states[-1]
    assert stamp_of(last) == stamp_of(live[-1])
    assert not (last.com_valid or last.cop_valid or last.capture_point_valid or last.margin_valid)
    assert ros.diagnostics()["com_estimation: /imu/pelvis"].values[0].value == "301"
    assert nodes.stop() == 0


def test_a_robot_in_a_namespace_on_a_fast_simulated_clock(ros):
    """Best-effort sensors, a volatile description, a remapped topic and a TF prefix."""
    motion, recording = biped.bobbing(4.0, 100)
    joints, *others = recording.blocks
    blocks = [replace(joints, stream=Stream("/encoders", "joints"))]
    blocks += [replace(block, frame=f"r2/{block.frame}") for block in others]
    recording = MemoryRecording(blocks, description=to_urdf(build_body(load_rig(biped.RIG))))
    states, tf = ros.listen("/r2/com_estimation/state", BalanceState), ros.listen("/tf", TFMessage)
    parameters = {"ros.tf_prefix": "r2", "ros.world_frame": "map", "use_sim_time": True, **PATIENT}
    ros.node("estimator", parameters, "-r", "__ns:=/r2", "-r", "joint_states:=encoders")
    ros.diagnostics()
    outlets = ros.connect(recording, namespace="/r2", reliable=False, latched=False)
    clock, tick = ros.probe.create_publisher(Clock, "/clock", 1), Clock()

    def with_clock():
        for when, stream, raw in messages(recording):
            tick.clock.sec, tick.clock.nanosec = divmod(when, 10**9)
            clock.publish(tick)
            if when % 500_000_000 == 0:  # best effort may lose the description
                outlets.publish_latched(recording)
            yield when, stream, raw

    ros.send(outlets, with_clock(), rate=3)
    reached(ros, states, 3.5)
    when, error = errors(states[:], motion, "com")
    assert len(when) > 150
    assert error.max() < 0.01
    named = {(t.header.frame_id, t.child_frame_id) for t in frames(tf)}
    assert named == {("map", "r2/com"), ("map", "r2/cop"), ("map", "r2/capture_point")}
    assert states[-1].header.frame_id == "map"
    ros.wait(lambda: not states[-1].com_valid, "the watchdog, although /clock has stopped")
    ros.wait(lambda: "r2/com_estimation: inputs" in ros.complaints())
    assert 3 < seconds(ros.diagnostic_arrays[-1]) <= 4

    client = ros.probe.create_client(GetParameters, "/r2/com_estimation/get_parameters")
    ros.wait(client.service_is_ready)
    reply = client.call_async(GetParameters.Request(names=["ros.tf_prefix", "balance.min_load_n"]))
    ros.wait(reply.done)
    prefix, load = reply.result().values
    assert (prefix.string_value, load.double_value) == ("r2", 20.0)


def test_a_burst_a_loop_and_repeated_stamps(ros):
    """/tf_static is volatile here, as it is from a bag that was recorded so."""
    motion, recording = swaying(10.0)
    states = ros.listen("/com_estimation/state", BalanceState)
    ros.node("estimator", BODY | PATIENT)
    outlets, timed = ros.connect(recording, latched=False), list(messages(recording))
    ros.send(outlets, timed, rate=0)
    reached(ros, states, 10.0)
    first = fresh(states)
    assert len(first) == len(motion.time)

    again = [item for item in timed[:2408] for _ in range(2)]
    again.insert(100, timed[-8])  # one late message from before the jump
    ros.send(outlets, again, rate=0)
    ros.wait(lambda: seconds(states[-1]) == 3.0)
    second = fresh(states)[len(first) :]
    assert [stamp_of(state) for state in second] == [stamp_of(state) for state in first[:301]]
    assert xyz(second[-1].com) == pytest.approx(xyz(first[300].com), abs=1e-9)
    assert second[-1].capture_point_valid


def test_a_missing_height_is_explained_and_other_broadcasters_are_noticed(ros):
    motion, recording = swaying(1.0)
    states = ros.listen("/com_estimation/state", BalanceState)
    nodes = ros.command("run", "--mass=70", "--set=imus.head.topic=/typo", *flags(PATIENT))
    ros.diagnostics()
    ros.play(recording)
    ros.wait(lambda: "--height" in ros.complaints() and "--height" in nodes.output)
    reached(ros, states, 1.0)
    assert not any(state.com_valid for state in states)
    assert errors(states[:], motion, "cop")[1].max() < 0.005  # which needs no body
    ros.wait(lambda: "/typo: the rig names it, but no sensor_msgs/msg/Imu" in ros.complaints())
    assert "also broadcasts" not in ros.complaints()

    rival = ros.probe.create_publisher(TFMessage, "/tf", 10)
    frames = [TransformStamped(child_frame_id=name) for name in ("com", "camera")]

    def noticed():
        rival.publish(TFMessage(transforms=frames))
        return "another node also broadcasts com," in ros.complaints()

    ros.wait(noticed)
    assert "camera" not in ros.complaints()
    moved = replace(recording.transforms[0], position=(1.0, 0.0, 0.0))
    ros.connect(MemoryRecording([], [moved]))
    ros.wait(lambda: "plate_left is given two different poses" in ros.complaints())


def test_tare_and_zero(ros):
    motion, recording = swaying(3.0)
    offset, turn = np.array([5.0, -3.0, 60.0, 4.0, -9.0, 0.0]), [0.0, 0.2, 0.0, 0.96**0.5]
    states = ros.listen("/com_estimation/state", BalanceState)
    ros.node("estimator", BODY | PATIENT)
    scenes = ros.listen("/com_estimation/scene", Scene)
    refusal = ros.call("/com_estimation/zero")
    assert not refusal.success
    assert "nothing" in refusal.message

    def sent(block, rows, empty=False):
        """Plates that were never zeroed, and a chest IMU that is strapped on askew."""
        block = block.rows(rows)
        values = block.values.copy()
        if block.stream.kind == "wrench":
            noise = np.random.default_rng(0).normal(0, 0.1, values.shape)
            values = offset + (noise if empty else values)
        if block.stream.topic == "/imu/torso":
            mount = Rotation.from_quat(turn)
            values[:, :4] = (Rotation.from_quat(values[:, :4]) * mount).as_quat()
            values[:, 4:] = mount.inv().apply(values[:, 4:].reshape(-1, 3)).reshape(-1, 6)
        return replace(block, values=values)

    before = [sent(block, slice(61), empty=True) for block in recording.blocks]
    ros.play(MemoryRecording(before, recording.transforms), rate=0)
    reached(ros, states, 0.6)
    for service in ("tare", "zero"):
        reply = ros.call(f"/com_estimation/{service}")
        assert reply.success, reply.message
    ros.play(MemoryRecording([sent(block, slice(61, None)) for block in recording.blocks]), rate=4)
    reached(ros, states, 3.0)
    after = [state for state in states if seconds(state) > 1]
    assert errors(after, motion, "cop")[1].max() < 0.003
    scene = scenes[-1]
    torso = np.reshape(scene.rotations, (-1, 3, 3))[scene.links.index("torso")]
    assert torso == pytest.approx(
        motion.orientation("torso")[round(100 * seconds(scene.state))], abs=0.06
    )
    assert not ros.call("/com_estimation/tare").success  # somebody stands on the plates


def test_mistakes_end_a_node_with_one_message(ros):
    cases = {
        "Did you mean height?": ros.node("display", {"subject.hieght": 1.7}),
        "has no bag": ros.node("player"),
        "namespace": ros.command("run", "--namespace", "two words"),
    }
    for message, child in cases.items():
        assert child.wait(180) == 2
        assert message in child.output
