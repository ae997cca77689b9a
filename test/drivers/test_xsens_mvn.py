import socket
import time

import numpy as np
import pytest
from emulated import LOOPBACK, backend_for, free_port, running, wait
from emulated_xsens import Mvn, as_mvn, mvn_datagram, mvn_frame, t_pose
from scipy.spatial.transform import Rotation

from com_estimation.body.human import SEGMENTS
from com_estimation.drivers.xsens_mvn import parse_datagram
from com_estimation.simulation import sensors, standing, subjects

HALF = np.sqrt(0.5)


def suit(**settings):
    return backend_for("imus", "suit", backend="xsens_mvn", bind=LOOPBACK, **settings)


def fed(backend, datagrams, arrival_ns=10**12):
    return {b.stream.topic: b.values[0] for d in datagrams for b in backend.feed(d, arrival_ns)}


def test_a_datagram_spelled_out_from_the_specification():
    datagram = parse_datagram(
        b"MXTP02"
        + bytes.fromhex("00000102 80 01 000003e8 03 17 00 00 0000 0020")
        + bytes.fromhex("00000005 3f800000 c0000000 3f000000 3f000000 bf000000 3f000000 3f000000")
    )
    assert datagram[:4] == (b"02", 258, 1000, 3) and list(datagram.segments) == [4]
    assert datagram.values.tolist() == [[1, -2, 0.5, 0.5, -0.5, 0.5, 0.5]]


def test_hanging_arms_are_upright_segments():
    state = t_pose()  # MVN's zero. Lowering the right arm turns it by +90 deg about x.
    state[1][8:11], state[1][12:15] = (HALF, HALF, 0, 0), (HALF, -HALF, 0, 0)
    state[0][15], state[0][19] = (1, -0.1, 0.9), (1, 0.1, 0.9)
    rows = fed(suit(), mvn_frame(0, 0, *state))
    assert rows.pop("pose/pelvis") == pytest.approx([1, 0, 0.9, 0, 0, 0, 1])
    assert len(rows) == 23 and {f"imu/{name}" for name in SEGMENTS} < set(rows)
    for row in rows.values():
        assert row == pytest.approx([0, 0, 0, 1, 0, 0, 0, 0, 0, 9.80665], abs=1e-5)


def test_segments_read_as_simulated_imus_do_in_a_turned_world():
    motion = standing.free_movement(subjects.average_person().body, 6, quiet_s=1)
    k, turn = 400, Rotation.from_euler("z", 30, degrees=True)
    state = [part[k] for part in as_mvn(motion)]
    rows = fed(suit(yaw_deg=30, origin_m=[1, 2, 0]), mvn_frame(0, 0, *state))
    assert rows["pose/pelvis"][:3] == pytest.approx(
        turn.apply(motion.point("pelvis")[k]) + np.array([1, 2, 0]), abs=1e-5
    )
    for name in SEGMENTS:
        row, expected = rows[f"imu/{name}"], sensors.imu(motion, name, offset=(0, 0, 0)).values[k]
        error = Rotation.from_quat(row[:4]).inv() * turn * Rotation.from_quat(expected[:4])
        assert error.magnitude() < 1e-5
        assert row[4:] == pytest.approx(expected[4:], abs=0.02)


def test_fragments_props_fingers_other_types_and_other_avatars():
    state, backend = t_pose(23 + 1 + 40), suit(segments=["left_foot"], root_pose=False)
    state[1][21] = (0.6, 0.8, 0, 0)
    head = mvn_frame(5, 50, *(part[:20] for part in state), part=0)
    tail = mvn_frame(5, 50, *(part[20:] for part in state), first_id=21, part=0x81)
    others = [*mvn_frame(5, 50, *t_pose(), avatar=1), mvn_datagram(b"24", 5, 50, [[1, 2]])]
    assert not fed(backend, [*tail, *others, *head[:2]])
    rows = fed(backend, head[2:])
    assert list(rows) == ["imu/left_foot"] and backend.damaged == 0
    assert rows["imu/left_foot"][:4] == pytest.approx([0.8, 0, 0, 0.6])


def test_a_frame_that_lacks_a_datagram_is_lost_and_the_next_is_whole():
    backend = suit()
    frames = [mvn_frame(2**32 - 2 + k, 10 * k, *t_pose()) for k in range(4)]
    del frames[2][1]
    assert [bool(fed(backend, f, 10**12 + 10**7 * k)) for k, f in enumerate(frames)] == [1, 1, 0, 1]
    assert backend.lost == 1


def test_advice_names_what_mvn_does_not_send():
    backend = suit()
    fed(backend, mvn_frame(0, 0, *t_pose(), avatar=2))
    assert "Avatar 2" in backend.advice() and "drivers.imus.suit.avatar" in backend.advice()
    fed(backend, mvn_frame(0, 0, *t_pose())[:1])
    assert "tick: Linear Segment Kinematics, Angular Segment Kinematics" in backend.advice()


def test_over_udp_and_after_mvn_restarts():
    with Mvn() as mvn, running("imus", "suit", **mvn.settings) as driver:
        _, rows = driver.take(5, "imu/torso")
        assert rows[:, 9] == pytest.approx(9.80665)
        assert driver.backend._socket.getsockname() == (LOOPBACK, mvn.port)
        driver.recovers_from_unplugging(mvn, "no samples from MVN")


def test_only_the_named_sender_is_heard():
    with Mvn() as mvn, running("imus", "suit", **mvn.settings, sender="127.0.0.2") as driver:
        driver.says("Datagrams come from 127.0.0.1")
        assert not driver.blocks


def test_a_port_in_use_is_explained_and_taken_when_free():
    with Mvn() as mvn, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind((LOOPBACK, mvn.port))
        with running("imus", "suit", **mvn.settings) as driver:
            driver.says("Stop the program that has the port")
            other.close()
            driver.take(1)


def test_a_backlog_keeps_the_times_at_which_it_arrived():
    port = free_port()
    backend = suit(port=port)
    backend.open()
    time.sleep(0.1)  # the kernel turns its stamping on a moment later
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for datagram in mvn_frame(0, 0, *t_pose()):
            sender.sendto(datagram, (LOOPBACK, port))
    sent = time.monotonic_ns()
    time.sleep(0.2)
    stamp = wait(backend.read)[0].stamps[0]
    backend.close()
    assert stamp < sent + 100_000_000


def test_a_time_code_that_runs_only_while_mvn_records():
    """The specification's clock "starts running at the start of a recording"."""
    backend, state, errors = suit(segments=["pelvis"], root_pose=False), t_pose(), []
    for k in range(90):
        state[2][0, 0] = k / 100
        time_ms, late_ns = 10 * (k - 30) * (30 <= k < 60), 3 * 10**6 * (k % 5 == 2)
        for datagram in mvn_frame(k, time_ms, *state):
            blocks = backend.feed(datagram, 10**12 + k * 10**7 + late_ns)
        errors.append(blocks[0].stamps[0] - 10**12 - k * 10**7)
    assert 0 <= min(errors) <= max(errors) <= 3 * 10**6 and max(errors[30:60]) < 10**4
    assert backend.lost == 0 and backend.details["stamps"] == "arrival"
    assert not fed(backend, mvn_frame(90, 0, *state), 2 * 10**12)  # paused: the same values
    assert not fed(backend, mvn_frame(87, 0, *t_pose()), 2 * 10**12)  # overtaken
    assert fed(backend, mvn_frame(0, 0, *t_pose()), 2 * 10**12)  # MVN has restarted
