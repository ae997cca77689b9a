"""Intact bags of every kind."""

import gc
import tempfile

import numpy as np
import pytest
import yaml
from bag_makers import (
    ROS1,
    START,
    STEP,
    Make,
    by_topic,
    mcap_file,
    ros1_bag,
    ros2_bag,
    session,
)
from mcap.writer import CompressionType, IndexType
from rosbags.highlevel import AnyReader

from com_estimation.core.errors import OutputError, RecordingError
from com_estimation.recordings.bags import parts as bag_parts
from com_estimation.recordings.bags import reader as bag
from com_estimation.recordings.bags.reader import is_bag, open_bag
from com_estimation.recordings.bags.writer import write_bag

ROWS, VALUES = session()
NO_SUMMARY = {
    "index_types": IndexType.NONE,
    "repeat_channels": False,
    "repeat_schemas": False,
    "use_statistics": False,
    "use_summary_offsets": False,
}
KINDS = {
    "mcap": lambda p: ros2_bag(p, ROWS),
    "mcap zstd chunks": lambda p: ros2_bag(p, ROWS, "MCAP", "STORAGE"),
    "mcap zstd file": lambda p: ros2_bag(p, ROWS, "MCAP", "FILE"),
    "mcap lz4": lambda p: mcap_file(p, ROWS, compression=CompressionType.LZ4),
    "mcap no chunks": lambda p: mcap_file(p, ROWS, use_chunking=False),
    "mcap no summary": lambda p: mcap_file(p, ROWS, **NO_SUMMARY),
    "mcap no message index": lambda p: mcap_file(p, ROWS, index_types=IndexType.CHUNK),
    "metadata.yaml": lambda p: ros2_bag(p, ROWS) / "metadata.yaml",
    "sqlite3": lambda p: ros2_bag(p, ROWS, "SQLITE3"),
    "sqlite3 bare": lambda p: next(ros2_bag(p, ROWS, "SQLITE3").glob("*.db3")),
    "sqlite3 zstd file": lambda p: ros2_bag(p, ROWS, "SQLITE3", "FILE"),
    "sqlite3 zstd messages": lambda p: ros2_bag(p, ROWS, "SQLITE3", "MESSAGE"),
    "ros1": lambda p: ros1_bag(p, session(store=ROS1)[0]),
    "ros1 bz2": lambda p: ros1_bag(p, session(store=ROS1)[0], "BZ2"),
    "ros1 lz4": lambda p: ros1_bag(p, session(store=ROS1)[0], "LZ4"),
}


def assert_whole(recording):
    found = by_topic(recording)
    assert {s.topic: f"/{s.kind}" for s in recording.streams} == {t: t for t in VALUES}
    assert recording.sample_count == 300
    for topic, values in VALUES.items():
        np.testing.assert_array_equal(found[topic][0], START + STEP * np.arange(60))
        np.testing.assert_array_equal(found[topic][1], values)
    assert [t.child for t in recording.transforms] == ["plate", "plate_2"]
    assert recording.description == "<robot name='\u00e9'/>"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_header_stamps_and_late_static_topics(kind, tmp_path, caplog):
    (tmp_path / "plain").mkdir()
    made = KINDS[kind](tmp_path / "plain/bag").relative_to(tmp_path / "plain")
    path = (tmp_path / "plain").rename(tmp_path / "a #1 100%?") / made
    assert is_bag(path)
    recording = open_bag(path)
    assert_whole(recording)
    assert recording.clock_offsets() == dict.fromkeys(recording.streams, -3600 * 10**9)
    assert not caplog.messages


@pytest.mark.parametrize("metadata", [True, False])
def test_a_split_bag_is_read_in_order(metadata, tmp_path, caplog):
    names = [f"walk_{i}.mcap" for i in range(13)]
    for i, name in enumerate(names):
        mcap_file(tmp_path / name, ROWS[24 * i : 24 * i + 24])
    if metadata:
        listing = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
        (tmp_path / "metadata.yaml").write_text(yaml.safe_dump(listing))
    assert_whole(open_bag(tmp_path))
    assert ("no usable metadata.yaml" in caplog.text) != metadata


def test_a_bag_written_topic_by_topic_comes_in_stretches_of_time(tmp_path, monkeypatch):
    monkeypatch.setattr(bag, "_CHUNK_SAMPLES", 1)
    rows = [
        (START + i * 10**9, topic, Make().pressure(START + i * 10**9, [i]))
        for topic in ("/a", "/b")
        for i in range(200)
    ]
    chunks = list(open_bag(mcap_file(tmp_path / "b.mcap", rows, chunk_size=1000)).chunks())
    assert all(a.stamps.tolist() == b.stamps.tolist() for a, b in chunks)
    assert np.concatenate([b.values[:, 0] for _, b in chunks]).tolist() == list(range(200))
    assert len(chunks) == 20


@pytest.mark.parametrize("write", [mcap_file, lambda p, rows: ros2_bag(p, rows, "SQLITE3")])
@pytest.mark.parametrize("bag_time_loops", [False, True])
def test_a_looping_bag_keeps_its_recorded_order(write, bag_time_loops, tmp_path):
    seconds = [*range(100), 0, 100, *range(1, 100)]
    rows = [
        (START + (s if bag_time_loops else i) * 10**9, "/p", Make().pressure(s * 10**9, [i]))
        for i, s in enumerate(seconds)
    ]
    recording = open_bag(write(tmp_path / "loop", rows))
    write_bag(tmp_path / "copy", recording)
    for source in (recording, open_bag(tmp_path / "copy")):
        assert (by_topic(source)["/p"][0] // 10**9).tolist() == seconds


def test_the_urdf_that_the_estimator_published_is_not_an_input(tmp_path):
    own = (START, "/com_estimation/robot_description", Make()("std_msgs/String", "<robot/>"))
    assert open_bag(mcap_file(tmp_path / "b.mcap", [own, *ROWS[:5]])).description is None


def test_an_unpacked_copy_is_removed(tmp_path, monkeypatch):
    path = KINDS["mcap zstd file"](tmp_path / "bag")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    recording = open_bag(path)
    assert len(list(tmp_path.iterdir())) == 2
    del recording
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]


def test_mistakes_are_named(tmp_path, monkeypatch):
    with pytest.raises(RecordingError, match="No such file"):
        open_bag(tmp_path / "absent")
    with pytest.raises(RecordingError, match="holds no readable"):
        open_bag(tmp_path)
    (tmp_path / "notes.mcap").write_text("time,x\n")
    assert not is_bag(tmp_path / "notes.mcap") and not is_bag(tmp_path)
    with pytest.raises(RecordingError, match="not an MCAP"):
        open_bag(tmp_path / "notes.mcap")
    with pytest.raises(RecordingError, match=r"no readable sensor messages; it holds /chatter"):
        open_bag(mcap_file(tmp_path / "talk.mcap", ROWS[-4:]))
    mcap_file(tmp_path / "walk.mcap", ROWS)
    with pytest.raises(RecordingError, match="several recordings"):
        open_bag(tmp_path)
    monkeypatch.setattr(bag_parts, "MAX_PART_BYTES", 3000)
    with pytest.raises(RecordingError, match="the limit is"):
        open_bag(tmp_path / "walk.mcap")


def test_a_written_bag_is_whole_for_rosbags_and_is_never_replaced(tmp_path):
    source = open_bag(KINDS["ros1"](tmp_path / "old.bag"))
    write_bag(tmp_path / "new", source)
    assert_whole(open_bag(tmp_path / "new"))
    with AnyReader([tmp_path / "new"]) as reader:
        rows = [(c, t, reader.deserialize(raw, c.msgtype)) for c, t, raw in reader.messages()]
    assert [t for c, t, _ in rows if c.topic == "/imu"] == [START + i * STEP for i in range(60)]
    assert [m.fluid_pressure for c, _, m in rows if c.topic == "/pressure"] == list(
        VALUES["/pressure"][:, 0]
    )
    latched = {c.topic for c, _, _ in rows if c.ext.offered_qos_profiles}
    assert latched == {"/tf_static", "/robot_description"}
    with pytest.raises(OutputError, match="already exists"):
        write_bag(tmp_path / "new", source)


@pytest.mark.parametrize(
    "name, topic, fields",
    [
        ("files/bags/ros1_imu/test2.bag", "/imu/data", lambda m: m.linear_acceleration.z),
        ("files/bags/ros2_gazebo", "/joint_states", lambda m: m.position[-1]),
        ("files/bags/ros2_containers/mcap", "/fluid_pressure", lambda m: m.fluid_pressure),
    ],
)
def test_bags_from_real_recorders_read_as_rosbags_reads_them(name, topic, fields, shared):
    stamps, values = by_topic(open_bag(shared / name))[topic]
    with AnyReader([shared / name]) as reader:
        rows = reader.messages(reader.topics[topic].connections)
        messages = [reader.deserialize(raw, c.msgtype) for c, _, raw in rows]
    assert values[:, -1].tolist() == list(map(fields, messages))
    assert stamps.tolist() == [
        m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages
    ]


@pytest.mark.parametrize("name, held", [("db3", "AAA"), ("mcap_zstd", "/rosout")])
def test_real_bags_without_sensors_say_what_they_hold(name, held, shared, caplog):
    with pytest.raises(RecordingError, match=f"it holds {held}"):
        open_bag(shared / "files/bags/ros2_containers" / name)
    assert not caplog.messages


@pytest.mark.parametrize("pattern", ["ros1_imu/*.bag", "ros2_gazebo/*.mcap"])
def test_half_of_a_real_bag_gives_its_first_half(pattern, shared, tmp_path):
    (whole,) = (shared / "files/bags").glob(pattern)
    (tmp_path / "half").write_bytes(whole.read_bytes()[: whole.stat().st_size // 2])
    every, some = (by_topic(open_bag(path))["/imu/data"][1] for path in (whole, tmp_path / "half"))
    assert len(some) > 0.25 * len(every)
    np.testing.assert_array_equal(some, every[: len(some)])
