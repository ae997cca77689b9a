import struct

import numpy as np
import pytest
from emulated import backend_for, running, wait
from emulated_xsens import Mti, mtdata2, mti_items
from scipy.spatial.transform import Rotation

from com_estimation.drivers import xbus

pytest.importorskip("serial")

# Counter, time, acceleration, rate of turn and status of an MTi that lies almost level.
LEVEL = bytes.fromhex(
    "FA FF 36 31 10 20 02 DF C5 10 60 04 00 45 9D A0 40 20 0C BE DC 9A FA 3F 54 9F 37 41 1C BB 70"
    "80 20 0C BB AA 5C 80 3B 8C 55 01 BB 81 33 00 E0 20 04 00 00 00 81 45"
)


def mti():
    return backend_for("imus", "pelvis", backend="xbus", device="never opened")


def test_a_frame_arriving_byte_by_byte():
    backend = mti()
    (block,) = [b for i in range(len(LEVEL)) for b in backend.feed(LEVEL[i : i + 1], 10**12)]
    assert np.isnan(block.values[0, :4]).all()
    expected = [-0.005199, 0.004283, -0.003943, -0.430870, 0.830555, 9.795761]
    assert block.values[0, 4:] == pytest.approx(expected, abs=1e-6)
    assert xbus.parse_packet(LEVEL[4:-1])[:2] == (57285, 4562336)


def test_commands_have_the_documented_bytes():
    assert xbus.frame(xbus.GO_TO_CONFIG).hex(" ") == "fa ff 30 00 d1"
    assert xbus.frame(xbus.GO_TO_MEASUREMENT).hex(" ") == "fa ff 10 00 f1"


@pytest.mark.parametrize(
    ("form", "data"),
    [
        (0, "3fc00000 c0100000 00000000"),
        (1, "00180000 ffdc0000 00000000"),
        (2, "80000000 0001 c0000000 fffd 00000000 0000"),
        (3, "3ff8000000000000 c002000000000000 0000000000000000"),
    ],
)
def test_all_four_number_formats(form, data):
    payload = mtdata2({0x4020 | form: bytes.fromhex(data)})[4:-1]
    assert xbus.parse_packet(payload).acceleration == (1.5, -2.25, 0)


@pytest.mark.parametrize(
    ("bits", "to_enu"),
    [(4, [[0, 1, 0], [1, 0, 0], [0, 0, -1]]), (8, [[0, -1, 0], [1, 0, 0], [0, 0, 1]])],
)
def test_ned_and_nwu_become_enu(bits, to_enu):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.9])
    payload = mtdata2({0x2010 | bits: struct.pack(">4f", *turn.as_quat()[[3, 0, 1, 2]])})[4:-1]
    found = Rotation.from_quat(xbus.parse_packet(payload).quaternion).as_matrix()
    assert found == pytest.approx(to_enu @ turn.as_matrix(), abs=1e-6)


def test_extended_length_and_unknown_items():
    frame = mtdata2({0x7020: bytes(250), **mti_items(3)})
    assert frame[3] == 0xFF and mti().feed(frame, 10**12)[0].values[0, 7] == 3


@pytest.mark.parametrize("time_wrap", [2**32, 864_000_000])  # the second: packetstamper.cpp
def test_counters_wrap_and_losses_are_counted(time_wrap):
    backend, kept = mti(), [k for k in range(40) if k not in (19, 20, 30)]
    arrivals = {k: 10**12 + k * 10**7 + (k == 21) * 4 * 10**6 for k in kept}
    stamps = [
        backend.feed(mtdata2(mti_items(k, time_wrap)), arrivals[k])[0].stamps[0] for k in kept
    ]
    assert stamps == pytest.approx([10**12 + k * 10**7 for k in kept], abs=1000)
    assert (backend.lost, backend.damaged, backend.clock.steps) == (3, 0, 0)


def test_over_a_terminal_it_configures_once_resynchronises_and_reconnects(tmp_path):
    with Mti(tmp_path / "mti") as device, running("imus", "pelvis", **device.settings) as driver:
        _, rows = driver.take(5)
        assert np.delete(rows[0], 7) == pytest.approx([0, 0.6, 0, 0.8, 0.25, -0.5, 1, 0.5, 9.75])
        device.garble = lambda k, data: data if k % 5 else data[:17] + data[18:]
        wait(lambda: driver.backend.damaged >= 2 and driver.backend.lost >= 2)
        assert (driver.take(10)[1][:, 7] % 5 > 0).all()
        driver.says("frames damaged")
        driver.recovers_from_unplugging(device, "Plug the device in")
        outputs = "1020ffff 1060ffff 20100064 40200064 80200064 e020ffff"
        assert device.writes == [bytes.fromhex(outputs)]


def test_a_model_without_a_filter(tmp_path):
    with Mti(tmp_path / "mti", has_filter=False) as device:
        with running("imus", "pelvis", **device.settings) as driver:
            driver.says("quaternion to false")
        with running("imus", "pelvis", **device.settings, quaternion=False) as driver:
            assert np.isnan(driver.take(2)[1][:, :4]).all()


def test_an_unconfigured_device_is_left_alone_and_its_lack_explained(tmp_path):
    with Mti(tmp_path / "mti") as device:
        with running("imus", "pelvis", **device.settings, configure=False) as driver:
            driver.says("lack Sample Time Fine, Acceleration or Rate of Turn")
        assert not device.writes


def test_a_port_in_use(tmp_path):
    with Mti(tmp_path / "mti") as device, running("imus", "pelvis", **device.settings) as first:
        first.take(1)
        with running("imus", "torso", **device.settings) as second:
            second.says("another program has it open")


@pytest.mark.parametrize(
    ("asked", "grant", "rate", "writes"),
    [
        (150, lambda key, rate: 100, 100, 1),
        (150, lambda key, rate: min(rate, 100) if key == 0x2010 else rate, 100, 2),
        (150, lambda key, rate: 170, 170, 2),  # which leaves no room for the status word
    ],
)
def test_the_rate_is_the_one_in_the_devices_answer(tmp_path, asked, grant, rate, writes):
    device = Mti(tmp_path / "mti", grant=grant)
    with device, running("imus", "pelvis", **device.settings, rate_hz=asked) as driver:
        driver.recovers_from_unplugging(device, "Plug the device in")
        assert driver.backend.details["nominal_rate_hz"] == rate
        assert set(xbus.parse_outputs(device.outputs).values()) == {rate, 0xFFFF}
        assert len(device.writes) == writes


def test_a_granted_rate_that_the_line_cannot_carry_is_refused(tmp_path):
    device = Mti(tmp_path / "mti", grant=lambda key, rate: 200)
    with device, running("imus", "pelvis", **device.settings, rate_hz=150) as driver:
        driver.says("would send at 200 Hz")
        driver.says("raise the baud rate")
        assert not driver.blocks and len(device.writes) == 2


def test_the_status_words_clip_flags_are_reported(tmp_path):
    with Mti(tmp_path / "mti") as device, running("imus", "left_foot", **device.settings) as driver:
        driver.take(5)
        assert driver.health().saturated == 0
        device.clips_from = 0
        driver.says("samples saturated")
