"""Bags written by other libraries than ours, from message objects."""

import numpy as np
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000 * 10**9
STEP = 10_000_000
ROS2, ROS1 = get_typestore(Stores.ROS2_JAZZY), get_typestore(Stores.ROS1_NOETIC)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


class Make:
    def __init__(self, store=ROS2):
        self.store = store

    def __call__(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, stamp, frame):
        time = self("builtin_interfaces/Time", *divmod(stamp, 10**9))
        is_ros1 = len(self.store.fielddefs["std_msgs/msg/Header"][1]) == 3
        return self("std_msgs/Header", *[7] * is_ros1, time, frame)

    def vector(self, values, name="Vector3"):
        return self(f"geometry_msgs/{name}", *map(float, values))

    def imu(self, stamp, row, frame="imu", variances=(0.1, 0.2, 0.3)):
        a, b, c = (np.full(9, variance, float) for variance in variances)
        turn, gyro, acc = self.vector(row[:4], "Quaternion"), row[4:7], row[7:]
        fields = (turn, a, self.vector(gyro), b, self.vector(acc), c)
        return self("sensor_msgs/Imu", self.header(stamp, frame), *fields)

    def pose(self, stamp, row, frame="odom"):
        parts = self.vector(row[:3], "Point"), self.vector(row[3:], "Quaternion")
        pose = self("geometry_msgs/Pose", *parts)
        return self("geometry_msgs/PoseStamped", self.header(stamp, frame), pose)

    def wrench(self, stamp, row, frame="plate"):
        wrench = self("geometry_msgs/Wrench", self.vector(row[:3]), self.vector(row[3:]))
        return self("geometry_msgs/WrenchStamped", self.header(stamp, frame), wrench)

    def pressure(self, stamp, row, frame=""):
        return self("sensor_msgs/FluidPressure", self.header(stamp, frame), float(row[0]), 1.5)

    def joints(self, stamp, row, frame="", names=("hip", "knee", "ankle_pitch")):
        arrays = np.array(row, float), np.full(len(names), np.nan), np.empty(0)
        return self("sensor_msgs/JointState", self.header(stamp, frame), list(names), *arrays)

    def transforms(self, *children, parent="odom"):
        pose = self.vector([1, 2, 3]), self.vector([0, 0, 0.6, 0.8], "Quaternion")
        stamped = [
            self(
                "geometry_msgs/TransformStamped",
                self.header(0, parent),
                child,
                self("geometry_msgs/Transform", *pose),
            )
            for child in children
        ]
        return self("tf2_msgs/TFMessage", stamped)


WIDTHS = {"imu": 10, "pose": 7, "wrench": 6, "pressure": 1, "joints": 3}


def session(count=60, store=ROS2):
    """(bag time, topic, message) rows of each kind, and the values by topic.

    Bag time is an hour after header time, and the static topics come last.
    """
    make, rng = Make(store), np.random.default_rng(0)
    values = {f"/{kind}": rng.normal(size=(count, width)) for kind, width in WIDTHS.items()}
    rows = [
        (START + 3600 * 10**9 + i * STEP, topic, getattr(make, topic[1:])(START + i * STEP, v[i]))
        for i in range(count)
        for topic, v in values.items()
    ]
    end = rows[-1][0]
    rows += [
        (end, "/chatter", make("std_msgs/String", "hello")),
        (end, "/tf_static", make.transforms("plate", "plate_2")),
        (end, "/tf_static", make.transforms("plate")),
        (end, "/robot_description", make("std_msgs/String", "<robot name='\u00e9'/>")),
    ]
    return rows, values


def serialised(message):
    return bytes(ROS2.serialize_cdr(message, message.__msgtype__))


def ros2_bag(path, rows, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return _fill(writer, rows, ROS2, ROS2.serialize_cdr, path)


def ros1_bag(path, rows, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 4000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    return _fill(writer, rows, ROS1, ROS1.serialize_ros1, path)


def _fill(writer, rows, store, serialise, path):
    connections = {}
    with writer:
        for time, topic, message in rows:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, serialise(message, kind))
    return path


def mcap_file(path, rows, raw=serialised, **options):
    """By the format's own library, in small chunks."""
    with path.open("wb") as file:
        writer, channels = McapWriter(file, **{"chunk_size": 4000, **options}), {}
        writer.start("ros2")
        for time, topic, message in rows:
            if topic not in channels:
                schema = writer.register_schema(message.__msgtype__, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], time, raw(message), time)
        writer.finish()
    return path


def by_topic(recording):
    """The stamps and values of each topic."""
    blocks = [block for chunk in recording.chunks() for block in chunk]
    return {
        topic: tuple(
            np.concatenate([getattr(b, part) for b in blocks if b.stream.topic == topic])
            for part in ("stamps", "values")
        )
        for topic in {block.stream.topic for block in blocks}
    }
