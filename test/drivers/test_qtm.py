import struct

import numpy as np
import pytest
from emulated import running, wait
from emulated_plates import CORNERS, Qtm
from scipy.spatial.transform import Rotation

pytest.importorskip("qtm_rt")

# A foot at (0.35, 0.1) in the lab, pushed up by 700 N, by 30 N along x and 20 N along y, and
# twisted by 2 N m. As QTM has it: the force on the plate, the moment about a point 40 mm under
# the centre of the surface, and the centre of pressure in mm.
IN_PLATE = [20, 30, 700, -35 + 1.2, -70 - 0.8, 2 + 3 + 1, 100, -50, 0]
IN_LAB = [-30, -20, -700, 70.8, 33.8, -6, 350, 100, 0]
REACTION = [30, 20, 700, 70, -245, 7 - 3 + 2]  # about the lab's origin


def in_lab(driver, row):
    (frame,) = driver.backend.transforms
    force, torque = Rotation.from_quat(frame.quaternion).apply(row.reshape(2, 3))
    return [*force, *torque + np.cross(frame.position, force)]


@pytest.mark.parametrize(("coordinates", "row"), [("plate", IN_PLATE), ("lab", IN_LAB)])
def test_the_reaction_and_the_plates_place(coordinates, row):
    with Qtm(lambda _: [np.zeros(9), row], [CORNERS, CORNERS]) as qtm:
        with running("plates", "left", **qtm.settings, plate=2, coordinates=coordinates) as driver:
            assert in_lab(driver, driver.take(1)[1][0]) == pytest.approx(REACTION, abs=1e-3)
        (frame,) = driver.backend.transforms
        assert (frame.parent, frame.child) == ("odom", "plate_left")
        assert frame.position == pytest.approx((0.3, 0.2, 0))
        assert Rotation.from_quat(frame.quaternion).as_rotvec() == pytest.approx([0, 0, -np.pi / 2])


def test_every_sample_is_stamped_by_its_force_number_and_losses_are_counted():
    with (
        Qtm(lambda n: [[0, 0, n, *[0] * 6]]) as qtm,
        running("plates", "a", **qtm.settings) as driver,
    ):
        stamps, rows = driver.take(300)
        assert np.median(np.diff(stamps)) == pytest.approx(1e6, abs=2e3)
        assert np.median(np.diff(rows[:, 2])) == 1
        qtm.garble = lambda k, data: data if k % 7 else b""
        wait(lambda: driver.backend.lost)
        assert driver.backend.lost % 10 == 0


def test_an_unloaded_plate_without_a_centre_of_pressure_reads_zero():
    rows = [[0, 0, 1, 0, 0, 0, *[np.nan] * 3], [0, 0, 500, 0, 0, 0, *[np.nan] * 3]]
    with Qtm(lambda n: [rows[n % 2]]) as qtm, running("plates", "a", **qtm.settings) as driver:
        assert (driver.take(10)[1] == [0, 0, 1, 0, 0, 0]).all() and driver.backend.damaged


def test_it_outlasts_a_restart_a_pause_damage_and_a_moved_plate():
    with Qtm(lambda _: [IN_PLATE]) as qtm, running("plates", "a", **qtm.settings) as driver:
        driver.recovers_from_unplugging(qtm, "Connection refused. Start QTM")
        qtm.measuring = False
        driver.says("no samples")
        qtm.measuring = True
        driver.take(1)
        qtm.garble = lambda k, data: struct.pack("<II", 0, 1)  # on which qtm_rt alone never returns
        wait(lambda: driver.backend.damaged)
        qtm.garble = lambda k, data: data
        driver.take(1)
        qtm.plates = [np.add(CORNERS, [1000, 0, 0])]
        wait(lambda: qtm.announce(11) or driver.backend.transforms[0].position[0] > 1)


def test_a_missing_or_unlocated_plate_is_explained():
    with Qtm(lambda _: [IN_PLATE], [np.zeros((4, 3))]) as qtm:
        with running("plates", "a", **qtm.settings, plate=3) as driver:
            driver.says("present: 1. Add it on QTM's Force data page")
        with running("plates", "a", **qtm.settings) as driver:
            driver.says("drivers.plates.a.position_m")
        with running("plates", "a", **qtm.settings, position_m=[1, 2, 0]) as driver:
            driver.take(1)
            assert driver.backend.transforms[0].position == (1, 2, 0)


@pytest.mark.parametrize(
    "about",  # m, in the plate's axes
    [(0, 0, 0), (0.236, -0.813, 0.04), (0.2, 0.3, 0), (0.1, -0.05, 0)],
    ids=["surface centre", "sensor origin", "lab origin", "centre of pressure"],
)
def test_the_reaction_is_the_same_whichever_point_the_moment_is_about(about):
    force, cop = IN_PLATE[:3], IN_PLATE[6:]
    moment = np.cross(np.divide(cop, 1000) - about, force) + np.array([0, 0, 2])
    with Qtm(lambda _: [[*force, *moment, *cop]]) as qtm:
        with running("plates", "left", **qtm.settings) as driver:
            row = driver.take(1)[1][0]
        assert in_lab(driver, row) == pytest.approx(REACTION, abs=1e-3)
