"""A damaged bag gives what it still holds, with a warning, and never a wrong sample."""

import shutil
import sqlite3
import struct

import numpy as np
import pytest
from bag_makers import (
    ROS1,
    START,
    STEP,
    Make,
    by_topic,
    mcap_file,
    ros1_bag,
    ros2_bag,
    serialised,
    session,
)
from mcap.writer import CompressionType

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.bags.reader import open_bag

COUNT = 200
ROWS, VALUES = session(COUNT)
PLAIN = {"compression": CompressionType.NONE, "enable_crcs": False}
FILES = {
    "mcap zstd": lambda p: mcap_file(p, ROWS),
    "mcap lz4": lambda p: mcap_file(p, ROWS, compression=CompressionType.LZ4),
    "mcap one chunk": lambda p: mcap_file(p, ROWS, chunk_size=10**7, **PLAIN),
    "mcap no chunks": lambda p: mcap_file(p, ROWS, use_chunking=False),
    "sqlite3": lambda p: next(ros2_bag(p, ROWS, "SQLITE3").glob("*.db3")),
    "ros1": lambda p: ros1_bag(p, session(COUNT, ROS1)[0]),
    "ros1 bz2": lambda p: ros1_bag(p, session(COUNT, ROS1)[0], "BZ2"),
}


@pytest.fixture(scope="module", params=FILES)
def intact(request, tmp_path_factory):
    return FILES[request.param](tmp_path_factory.mktemp("intact") / "bag").read_bytes()


def share_recovered(path):
    """Checks every sample that comes out."""
    found = by_topic(open_bag(path))
    for topic, (stamps, values) in found.items():
        assert (np.diff(stamps) > 0).all()
        np.testing.assert_array_equal(values, VALUES[topic][(stamps - START) // STEP])
    return sum(len(stamps) for stamps, _ in found.values()) / (5 * COUNT)


@pytest.mark.parametrize("zeros", [False, True], ids=["cut", "zero-filled"])
def test_power_loss(intact, zeros, tmp_path, caplog):
    path = tmp_path / "bag"
    for share in np.linspace(0.3, 0.9, 7):
        size = int(share * len(intact))
        if zeros and intact.startswith(b"SQLite"):
            size -= size % 4096  # a disk loses whole blocks, and a page is one
        path.write_bytes(intact[:size] + bytes(zeros * (len(intact) - size)))
        caplog.clear()
        assert share_recovered(path) > share - 0.17
        assert len(caplog.messages) == 1
        assert "cut short" in caplog.text or "damaged" in caplog.text
        assert path.read_bytes()[:size] == intact[:size] and list(tmp_path.iterdir()) == [path]


def test_no_damage_gives_a_traceback(intact, tmp_path):
    rng, path, read = np.random.default_rng(1), tmp_path / "bag", 0
    cuts = [intact[:size] for size in (0, 5, 8, 13, 16, 40, 100, 4096, 4200, len(intact) - 1)]
    for data in cuts + [None] * 12:
        if data is None:
            data = np.frombuffer(intact, np.uint8).copy()
            near_the_ends = rng.integers(-3000, 5000, 12)
            data[np.append(near_the_ends, rng.integers(0, len(data), 12))] = rng.integers(
                0, 256, 24
            )
        path.write_bytes(bytes(data))
        try:
            read += bool(list(open_bag(path).chunks()))
        except RecordingError as error:
            assert str(path) in str(error)
    assert read >= 2


def test_a_bad_chunk_leaves_a_gap(tmp_path, caplog):
    path = mcap_file(tmp_path / "b.mcap", ROWS, compression=CompressionType.NONE)
    data = path.read_bytes()
    value = struct.pack("<d", VALUES["/imu"][100, 5])
    path.write_bytes(data.replace(value, struct.pack("<d", 1234.0)))
    assert 0.95 < share_recovered(path) < 1
    assert "damaged" in caplog.text


def test_damaged_messages_are_counted(tmp_path, caplog):
    bad = {id(ROWS[i][2]) for i in (0, 5, 10)}
    path = mcap_file(tmp_path / "b", ROWS, lambda m: serialised(m)[: 30 if id(m) in bad else None])
    assert share_recovered(path) == 0.997
    assert caplog.messages == ["3 damaged messages on /imu were left out."]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("text", [None, "", "rosbag2_bagfile_information:\n  versi", "{[\0"])
def test_without_usable_metadata(storage, text, tmp_path, caplog):
    metadata = ros2_bag(tmp_path / "bag", ROWS[:100], storage) / "metadata.yaml"
    metadata.unlink() if text is None else metadata.write_text(text)
    assert share_recovered(tmp_path / "bag") == 0.1
    assert "metadata.yaml" in caplog.text


def test_the_last_file_of_a_split_bag_may_be_empty_or_missing(tmp_path, caplog):
    mcap_file(tmp_path / "b_0.mcap", ROWS[:500])
    (tmp_path / "b_1.mcap").touch()
    (tmp_path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  relative_file_paths: [b_0.mcap, b_1.mcap, b_2.mcap]"
    )
    assert share_recovered(tmp_path) == 0.5
    assert [("b_1" in m, "b_2" in m) for m in caplog.messages] == [(True, False), (False, True)]


def test_a_last_database_without_its_tables_does_not_lose_the_others(tmp_path, caplog):
    data = FILES["sqlite3"](tmp_path / "whole").read_bytes()
    (tmp_path / "b_0.db3").write_bytes(data)
    (tmp_path / "b_1.db3").write_bytes(data[:200])
    assert share_recovered(tmp_path) == 1
    assert "b_1.db3" in caplog.text


def test_a_database_that_has_lost_its_inner_pages_gives_every_message(tmp_path, caplog):
    urdf = "".join(map(str, range(9000)))  # it overflows into a chain of pages
    rows = [(START, "/robot_description", Make()("std_msgs/String", urdf)), *ROWS]
    file = next(ros2_bag(tmp_path / "bag", rows, "SQLITE3").glob("*.db3"))
    pages = np.frombuffer(file.read_bytes(), np.uint8).reshape(-1, 4096).copy()
    pages[pages[:, 0] == 5] = 0
    file.write_bytes(pages.tobytes())
    assert share_recovered(file) == 1
    assert open_bag(file).description == urdf and "damaged" in caplog.text


def test_a_compressed_file_cut_short(tmp_path, caplog):
    rows, values = session(1500)
    file = next(ros2_bag(tmp_path / "bag", rows, "MCAP", "FILE").glob("*.zstd"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    found = by_topic(open_bag(tmp_path / "bag"))["/imu"][1]
    assert len(found) > 800 and "cut short" in caplog.text
    np.testing.assert_array_equal(found, values["/imu"][: len(found)])


def test_messages_in_a_write_ahead_log_are_read(tmp_path, caplog):
    """The state that rosbag2's `resilient` preset leaves after a crash."""
    file = FILES["sqlite3"](tmp_path / "open")
    database = sqlite3.connect(file)
    rows = database.execute("SELECT * FROM messages WHERE id > 500").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 500; PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    database.commit()
    shutil.copytree(file.parent, tmp_path / "crashed")
    database.close()
    assert share_recovered(tmp_path / "crashed") == 1
    assert "not closed" in caplog.text


def test_a_ros1_bag_that_is_still_active(tmp_path, caplog):
    """rosbag leaves zeros for the index's place and for the sizes of the open chunk."""
    data = bytearray(FILES["ros1"](tmp_path / "whole.bag").read_bytes())
    at = data.index(b"index_pos=") + 10
    data[at : at + 8] = bytes(8)
    size = data.index(b"size=", len(data) // 2) + 5
    header = data.rindex(b"op=\5", 0, size + 40)
    data[size : size + 4] = bytes(4)
    assert header < size  # so the length of the data follows
    data[size + 4 : size + 8] = bytes(4)
    (tmp_path / "a.bag.active").write_bytes(data[: size + 3000])
    (tmp_path / "closed_chunks.bag").write_bytes(data[: size + 8])
    closed = share_recovered(tmp_path / "closed_chunks.bag")
    assert share_recovered(tmp_path / "a.bag.active") > closed > 0.4
    assert "not closed" in caplog.text
