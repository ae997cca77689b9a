"""A bag to a table and a plot, and every live kernel. `make test-oldest-short` runs only this."""

import numpy as np
import pytest

from com_estimation.cli.main import main
from com_estimation.pipeline.warm import warm_up
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.simulation import sensors, standing, subjects


def test_every_live_kernel_compiles_and_a_bag_gives_the_true_com(tmp_path):
    warm_up()
    person = subjects.average_person()
    motion = standing.sway(person.body, 4)
    write_bag(tmp_path / "bag", sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES))
    body = [f"--mass={person.subject.mass}", f"--height={person.subject.height}"]
    assert main(["estimate", str(tmp_path / "bag"), "-o", str(tmp_path), *body]) == 0
    rows = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True)
    for axis, name in enumerate(("com_x", "com_y")):
        assert rows[name][200:] == pytest.approx(motion.com[200:, axis], abs=0.01)
    assert (tmp_path / "estimate.png").stat().st_size > 10_000
