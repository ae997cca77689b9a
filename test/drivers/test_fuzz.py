"""Seeded damage: no parser raises or hangs, none lets nonsense through, and all recover."""

import asyncio
import random
from contextlib import suppress

import numpy as np
import pytest
from emulated import LOOPBACK, backend_for
from emulated_plates import CORNERS, qtm_forces, qtm_parameters
from emulated_xsens import mtdata2, mti_items, mvn_frame, t_pose, xbus_frame

from com_estimation.drivers import bmp3, qtm
from com_estimation.drivers.iio import scan_layout
from com_estimation.drivers.qtm_client import Guard

pytestmark = pytest.mark.filterwarnings("error")


def damage(rng, data):
    at = rng.randrange(min(len(data), rng.choice([40, len(data)])))  # headers get more than a share
    junk = rng.choice([rng.randbytes(rng.randint(1, 8)), b"\xff" * 4, bytes(4), b"\x7f\x80\0\1"])
    flipped = bytes([data[at] ^ 1 << rng.randrange(8)])
    return rng.choice(
        [
            data[:at],
            data[at + 1 :],
            data[:at] + flipped + data[at + 1 :],
            data[:at] + junk + data[at:],
            data[:at] + junk + data[at + len(junk) :],
            data[:at] + data[at + len(junk) :],
        ]
    )


def assert_sane(blocks):
    assert (np.diff(np.concatenate([block.stamps for block in blocks])) > 0).all()
    assert (np.abs(np.vstack([block.values[:, -6:] for block in blocks])) < 1e6).all()


def test_mvn():
    rng, blocks, state = random.Random(1), [], t_pose()
    backend = backend_for("imus", "suit", backend="xsens_mvn", bind=LOOPBACK)
    for k in range(1000):
        datagrams, arrival = mvn_frame(k, 10 * k, *state), 10**12 + k * 10**7
        if k % 5:
            datagrams[k % 3] = damage(rng, datagrams[k % 3])
        frame = [block for datagram in datagrams for block in backend.feed(datagram, arrival)]
        assert k % 5 or abs(frame[0].stamps[0] - arrival) < 10**4
        blocks += frame[:1]
    assert_sane(blocks)
    assert backend.damaged > 300


@pytest.mark.parametrize("checksum_mended", [False, True])
def test_xbus(checksum_mended):
    pytest.importorskip("serial")
    rng, blocks = random.Random(2), []
    backend = backend_for("imus", "pelvis", backend="xbus", device="never opened")
    for k in range(3000):
        data = mtdata2(mti_items(k))
        if k % 3 == 1:
            data = (
                xbus_frame(0x36, damage(rng, data[4:-1])) if checksum_mended else damage(rng, data)
            )
        cut = rng.randrange(len(data) + 1)
        blocks += [
            b for part in (data[:cut], data[cut:]) for b in backend.feed(part, 10**12 + k * 10**7)
        ]
    assert_sane(blocks)
    rows = np.delete(np.vstack([block.values for block in blocks]), 7, axis=1)
    right = np.isclose(rows, [0, 0.6, 0, 0.8, 0.25, -0.5, 1, 0.5, 9.75]).all(axis=1)
    assert right.sum() >= 0.99 * 2000
    assert checksum_mended or right.all()
    assert backend.damaged > 300


def test_qtm_packets():
    protocols = pytest.importorskip("qtm_rt.protocol")
    rng, blocks, refused = random.Random(3), [], 0
    backend = backend_for("plates", "a", backend="qtm", host=LOOPBACK)
    loop = asyncio.new_event_loop()
    for k in range(1500):
        packets, protocol = [], protocols.QTMProtocol(loop=loop)
        protocol.set_on_packet(packets.append)
        guard = Guard(protocol, lambda: None)  # after damage the driver connects anew
        data = qtm_forces(4 * k, [[[1, 2, 700, 4, 5, 6, 7, 8, 0]] * 4] * 2)
        guard.data_received(damage(rng, data) + data if k % 3 else data)
        new = [b for packet in packets for b in backend.feed(packet, 10**12 + k * 4 * 10**6)]
        blocks, refused = blocks + new, refused + guard.damaged
    loop.close()
    assert_sane(blocks)
    assert refused > 300 and len(blocks) > 500


def test_qtm_parameters():
    rng, xml, read = random.Random(4), qtm_parameters([CORNERS], 1000), 0
    for _ in range(1500):
        with suppress(ValueError):
            for plate in qtm.parse_plates(damage(rng, xml)).values():
                axes, read = qtm.surface_axes(plate.corners), read + 1
                assert plate.rate_hz > 0 and (axes is None or np.isfinite(axes).all())
    assert 0 < read < 500


def test_iio_scan_types():
    rng, understood = random.Random(5), 0
    for _ in range(2000):
        with suppress(ValueError):
            (element,), size = scan_layout([damage(rng, b"le:s12/16>>4").decode("latin-1")])
            scans = np.frombuffer(rng.randbytes(4 * size), np.uint8).reshape(4, size)
            assert (np.abs(element.take(scans)) <= 2**element.bits).all()
            understood += 1
    assert 0 < understood < 500


def test_bmp3_registers():
    rng = random.Random(6)
    for _ in range(2000):
        assert np.isfinite(
            bmp3.compensate(rng.randbytes(6), bmp3.coefficients(rng.randbytes(21)))
        ).all()
