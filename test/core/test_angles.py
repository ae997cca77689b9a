"""The conversions at the edges, against SciPy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from com_estimation.core import angles

TURNS = [(0, 0, 0), (20, -35, 110), (180, 0, 0), (0, 0, -180), (30, 90, 50), (-70, -90, 10)]


@pytest.mark.parametrize("rpy", TURNS)
def test_every_form_is_the_same_rotation(rpy):
    turn = Rotation.from_euler("xyz", rpy, degrees=True)
    matrix = turn.as_matrix()
    assert angles.rpy_matrix(rpy, degrees=True) == pytest.approx(matrix)
    assert angles.rpy_matrix(angles.matrix_rpy(matrix)) == pytest.approx(matrix, abs=1e-9)
    assert angles.quaternion_matrix(3 * turn.as_quat()) == pytest.approx(matrix)
    for quaternion in (angles.rpy_quaternion(np.radians(rpy)), angles.matrix_quaternion(matrix)):
        assert Rotation.from_quat(quaternion).as_matrix() == pytest.approx(matrix)


def test_a_quarter_turn_about_z_takes_x_to_y():
    assert angles.axis_angle_matrix((0, 0, 2), np.pi / 2)[:, 0] == pytest.approx([0, 1, 0])
