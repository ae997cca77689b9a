"""Messages of any type, against the serialiser of `rosbags`."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bag_makers import START, Make, _fill, ros2_bag
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from com_estimation.core.errors import RecordingError, RigError
from com_estimation.core.share import share
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import load_rig
from com_estimation.wire.cdr import UNSTAMPED
from com_estimation.wire.definitions import types_from_text
from com_estimation.wire.mapping import Mapper

COUNT, STEP = 40, 2 * 10**6
STATE = "exo/msg/State"
TEXTS = {
    "exo/msg/Drive": "uint8 mode\nint32 count\nstring fault\nfloat32 speed",
    STATE: "std_msgs/Header header\nbool is_down\nstring[] names\nDrive[] drives\n"
    "int16[3] acc\ngeometry_msgs/Quaternion turn\nfloat64[] loads\nuint64 micros",
}
MAPPING = {
    "topic": "/state",
    "imus": {"pelvis": {"orientation": "turn", "linear_acceleration": "-0.5 * acc + 1"}},
    "wrenches": {"left_sole": {"force": "0, 0, loads[1]"}},
    "contacts": {"left_foot": {"field": "is_down"}, "right_foot": {"field": "acc[0]", "above": 9}},
    "joints": {"name_field": "names", "position": "1e-3*drives[*].count", "effort": "loads[:2]"},
    "pressure": "100 * loads[0]",
}


def store_with(texts, base=Stores.ROS2_JAZZY):
    store = get_typestore(base)
    store.register({k: v for n, t in texts.items() for k, v in get_types_from_msg(t, n).items()})
    return store


ROS2, ROS1 = store_with(TEXTS), store_with(TEXTS, Stores.ROS1_NOETIC)


def state(k, store=ROS2):
    """Strings and sequences change their lengths, so that every field moves about."""
    make = Make(store)
    drives = [make("exo/Drive", 1, k + j, "x" * ((k + 3 * j) % 7), 0.5) for j in range(2)]
    acc, turn = np.array([k, 2, -3], np.int16), make.vector([0, 0, 0.6, 0.8], "Quaternion")
    loads, header = np.arange(2.0 + k % 3) + k, make.header(START + k * STEP, "f" * (k % 5))
    return make(
        "exo/State", header, k % 2 == 0, ["hip", "knee"], drives, acc, turn, loads, k * 2000
    )


def bag(path, messages, storage="MCAP", store=ROS2, topic="/state"):
    rows = [(START + 10**12 + k * STEP, topic, m) for k, m in enumerate(messages)]
    if storage == "ROS1":
        return _fill(
            rosbag1.Writer(path / "a.bag"), rows, store, store.serialize_ros1, path / "a.bag"
        )
    writer = rosbag2.Writer(path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    return _fill(writer, rows, store, store.serialize_cdr, path / "bag")


def rig_with(**changes):
    return load_rig(overrides={"messages.exo": MAPPING | changes})


def blocks_of(path, rig):
    (chunk,) = open_recording(path, rig=rig).chunks()
    return {block.stream.topic: block for block in chunk}


def expected(k):
    nan = np.nan
    return {
        "/contact/left_foot": [k % 2 == 0],
        "/contact/right_foot": [k > 9],
        "/wrench/left_sole": [0, 0, k + 1, 0, 0, 0],
        "/imu/pelvis": [0, 0, 0.6, 0.8, nan, nan, nan, 1 - k / 2, 0, 2.5],
        "/pressure": [100 * k],
        "/joint_states/exo": [k / 1000, (k + 1) / 1000, nan, nan, k, k + 1],
    }


def mapper(rig=None):
    text = ROS2.generate_msgdef(STATE, ros_version=2)[0]
    return Mapper("exo", (rig or rig_with()).messages["exo"], STATE, types_from_text(STATE, text))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_a_bag_that_holds_the_definition(tmp_path, storage):
    store = ROS1 if storage == "ROS1" else ROS2
    path = bag(tmp_path, [state(k, store) for k in range(COUNT)], storage, store)
    blocks = blocks_of(path, rig_with())
    assert blocks.keys() == expected(0).keys()
    for topic, block in blocks.items():
        np.testing.assert_allclose(block.whole_rows(), [expected(k)[topic] for k in range(COUNT)])
        np.testing.assert_array_equal(block.stamps, START + STEP * np.arange(COUNT))
    assert blocks["/joint_states/exo"].names == ("hip", "knee")
    with pytest.raises(RecordingError, match="`messages` in a rig"):
        open_recording(path)


@pytest.mark.parametrize("little", [True, False])
def test_one_message_at_a_time(little):
    decode = mapper()
    for k in range(COUNT):
        samples = decode(bytes(ROS2.serialize_cdr(state(k), STATE, little_endian=little)))
        for stream, (stamp, row, _, _) in zip(decode.streams, samples, strict=True):
            np.testing.assert_allclose(row, expected(k)[stream.topic])
            assert stamp == START + k * STEP


def test_a_cut_or_damaged_message_is_left_out_or_read():
    raw, decode = bytes(ROS2.serialize_cdr(state(3), STATE)), mapper()
    assert not any(decode(raw[:size]) for size in range(len(raw)))
    damaged = [raw[:at] + bytes([b]) + raw[at + 1 :] for at in range(len(raw)) for b in (0, 255)]
    assert {decode(message) is None for message in damaged} == {True, False}


@pytest.mark.parametrize("stamp, first", [("1e-6 * micros + 5", 5 * 10**9), ("arrival", None)])
def test_other_stamps(tmp_path, caplog, stamp, first):
    rig = rig_with(stamp=stamp)
    blocks = blocks_of(bag(tmp_path, map(state, range(COUNT))), rig)
    stamps = (first or START + 10**12) + STEP * np.arange(COUNT)
    np.testing.assert_array_equal(blocks["/contact/left_foot"].stamps, stamps)
    assert ("time of arrival" in caplog.text) == (first is None)
    assert mapper(rig)(bytes(ROS2.serialize_cdr(state(0), STATE)))[0][0] == (first or UNSTAMPED)


@pytest.mark.parametrize(
    "field, says",
    [
        ("lods[0]", "no field lods. Did you mean loads"),
        ("acc[3]", "acc has 3 elements"),
        ("acc", "gives 3 numbers, and must give 1"),
        ("drives.count", "Give it an index"),
        ("micros[0]", "no array"),
        ("names[0]", "holds text"),
        ("sqrt(micros)", "cannot be read"),
    ],
)
def test_a_mapping_that_does_not_fit_says_where(tmp_path, field, says):
    with pytest.raises(RigError, match=rf"messages\.exo\.pressure.*{says}"):
        blocks_of(bag(tmp_path, [state(0)]), rig_with(pressure=field))


def test_a_bag_without_definitions_takes_them_from_a_folder(tmp_path):
    path = bag(tmp_path, map(state, range(3)), "SQLITE3")
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    with pytest.raises(RigError, match=r"messages\.exo\.definitions"):
        blocks_of(path, rig_with())
    with pytest.raises(RecordingError, match="/other is not in the bag, which has /state"):
        blocks_of(path, rig_with(topic="/other"))
    for name, text in TEXTS.items():
        saved = f"\ufeff# as Windows saves it\n{text}\n".replace("\n", "\r\n")
        (tmp_path / f"{name.rpartition('/')[2]}.msg").write_bytes(saved.encode())
    blocks = blocks_of(path, rig_with(definitions=str(tmp_path)))
    assert blocks["/pressure"].values.tolist() == [[0], [100], [200]]


def test_a_definition_in_idl():
    text = (
        "=" * 80 + "\nIDL: a/msg/B\nmodule a { module msg { struct B { sequence<float> x; }; }; };"
    )
    message = load_rig(overrides={"messages.b": {"topic": "b", "pressure": "x[0]"}}).messages["b"]
    decode = Mapper("b", message, "a/msg/B", types_from_text("a/msg/B", text))
    assert decode(b"\0\1\0\0\1\0\0\0" + np.float32(2.5).tobytes())[0][1].tolist() == [2.5]


@pytest.mark.parametrize("robot, motors", [("g1", 29), ("go2", 12)])
def test_the_unitree_rigs(tmp_path, robot, motors):
    """On a type with the fields of LowState that the rigs use."""
    store = store_with(
        {
            "u/msg/I": "float32[4] quaternion\nfloat32[3] gyroscope\nfloat32[3] accelerometer",
            "u/msg/M": "uint8 mode\nfloat32 q\nfloat32 dq\nfloat32 tau_est",
            "u/msg/L": "uint8 mode\nI imu_state\nM[35] motor_state",
        }
    )
    make = Make(store)
    imu = make("u/I", *np.split(np.arange(10, dtype=np.float32), [4, 7]))
    message = make("u/L", 0, imu, [make("u/M", 1, j, -j, 10 * j) for j in range(35)])
    path = bag(tmp_path, [message], store=store, topic="/lowstate")
    imu, joints = blocks_of(path, load_rig(share("config") / f"unitree_{robot}.yaml")).values()
    assert imu.values.tolist() == [[1, 2, 3, 0, 4, 5, 6, 7, 8, 9]]
    assert len(set(joints.names)) == motors
    np.testing.assert_array_equal(joints.whole_rows()[0], np.outer([1, -1, 10], range(motors)).flat)


def test_a_pose_on_tf(tmp_path):
    make, rows = Make(), []
    for k in range(5):
        message = make.transforms("base_link_2", "base_link", parent="map")
        message.transforms[1].header = make.header(START + k, "map")
        rows += [(START + k, "/tf", message), (START + k, "/tf", make.transforms("wheel"))]
    rig = load_rig(overrides={"poses.pelvis.tf_frame": "base_link"})
    block = blocks_of(ros2_bag(tmp_path / "bag", rows), rig)["/pose/pelvis"]
    assert (block.stamps - START).tolist() == list(range(5))
    assert block.values.tolist() == [[1, 2, 3, 0, 0, 0.6, 0.8]] * 5
