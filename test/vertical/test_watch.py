"""A real watch on stairs and in lifts: slow, without a gyroscope, and with spikes of metres."""

from itertools import groupby

import numpy as np
import pytest
from vertical_cases import VARIANTS, run

from com_estimation.recordings.lab.table import read_table
from com_estimation.recordings.open import open_recording

DIRECTIONS = {"su": 1, "lu": 1, "sd": -1, "ld": -1}  # stairs or lift, up or down


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
def test_labelled_stairs_and_lifts_have_the_right_direction(shared, method, smooth):
    path = shared / "files/watch_stairs_lift/labelled_444s.csv"
    result, table = run(open_recording(path), method, smooth), read_table(path)
    rows = zip(table.text("Label"), table.column("Timestamp"), strict=True)
    periods = [(label, [t for _, t in group]) for label, group in groupby(rows, lambda r: r[0])]
    left = result.sweep.events
    for label, times in periods:
        if label in DIRECTIONS:
            inside = [e for e in left if times[0] < (e.start_ns + e.end_ns) / 2e9 < times[-1]]
            assert {np.sign(e.displacement) for e in inside} == {DIRECTIONS[label]}
            assert abs(sum(e.displacement for e in inside)) > 7
            left = [e for e in left if e not in inside]
    assert not left
    assert any("gyroscope" in warning for warning in result.warnings)


@pytest.mark.parametrize(("method", "smooth"), [("fused", False), ("tracof", True)])
def test_spikes_and_a_gap_give_no_transition(shared, method, smooth):
    """The floor changes five times in the first 440 s, and never in the 90 minutes after."""
    path = shared / "files/watch_stairs_lift/pressure_only_99min.csv"
    result = run(open_recording(path), method, smooth)
    assert np.sign(result.displacements).tolist() == [-1, 1, 1, -1, 1]
    assert result.sweep.events[-1].end_ns < 440e9
