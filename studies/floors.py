"""Height and changes of floor by each method, on real recordings of a barometer and an IMU.

    python studies/floors.py FOLDER...

Each folder has `bag`, and a `reference.csv` whose `floor_z` is NaN between floors. A change of
floor is found if the transitions between the two floors add up to it within a third. A transition
of over 0.8 m in the middle of a floor is invented.
"""

import logging
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from com_estimation.core.sweep import COM, COM_VARIANCE
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import load_rig

METHODS = {
    "`fused`": ("fused", False, {}),
    "`fused --smooth`": ("fused", True, {}),
    "`tracof`, live": ("tracof", False, {}),
    "`tracof --smooth`": ("tracof", True, {}),
    "The same, as published": ("tracof", True, {"tracof.reject_disturbances": False}),
}
SETTLE_S, LABEL_S = 2.0, 2.0  # not scored at the start; how far a label's time may be off


def floors(time, floor):
    """The start, end and height of each stay on a floor."""
    known = np.flatnonzero(np.isfinite(floor))
    breaks = (np.diff(known) > 1) | (np.diff(floor[known]) != 0)
    stays = np.split(known, 1 + np.flatnonzero(breaks))
    return [(time[stay[0]], time[stay[-1]], floor[stay[0]]) for stay in stays]


def count(stays, events):
    """Changes of floor that were found, missed and invented."""
    middle = np.array([(e.start_ns + e.end_ns) / 2e9 for e in events])
    size = np.array([e.displacement for e in events])
    found = []
    for (_, left, low), (arrived, _, high) in pairwise(stays):
        if abs(high - low) > 1.0:
            between = (middle > left - LABEL_S) & (middle < arrived + LABEL_S)
            found.append(abs(size[between].sum() / (high - low) - 1) < 1 / 3)
    on_floor = [(middle > a + LABEL_S) & (middle < b - LABEL_S) for a, b, _ in stays]
    return sum(found), len(found) - sum(found), np.sum(np.abs(size[np.any(on_floor, 0)]) > 0.8)


def barometer_alone(blocks, at):
    pressure = [block for block in blocks if block.stream.kind == "pressure"]
    time = np.concatenate([block.stamps for block in pressure]) / 1e9
    pascals = np.concatenate([block.values[:, 0] for block in pressure])
    return np.interp(at, time, -8434 * np.log(pascals / pascals[time < time[0] + 1].mean()))


def main():
    logging.disable(logging.WARNING)
    alone, figures = [], {name: [] for name in METHODS}
    for folder in map(Path, sys.argv[1:] or sys.exit(__doc__)):
        chunks = list(open_recording(folder / "bag").chunks())
        blocks = [block for chunk in chunks for block in chunk]
        reference = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True)
        time, floor = reference["time"], reference["floor_z"]
        stays, scored = floors(time, floor), np.isfinite(floor) & (time > time[0] + SETTLE_S)
        time, floor = time[scored], floor[scored]
        alone.append(np.sqrt(np.mean((barometer_alone(blocks, time) - floor) ** 2)))
        for name, (method, smooth, settings) in METHODS.items():
            rig = load_rig(None, {"method": method, **settings})
            sweep = estimate(open_recording(folder / "bag"), rig, smooth).collect()
            out = sweep.out[np.searchsorted(sweep.stamps / 1e9, time + 1e-4) - 1]
            error = (out[:, COM + 2] - floor)[known := np.isfinite(out[:, COM + 2])]
            inside = np.mean(error**2 < 1.96**2 * out[known, COM_VARIANCE + 2])
            figures[name].append((np.sqrt(np.mean(error**2)), inside, *count(stays, sweep.events)))

    print(
        "| Method | Median RMSE, m | Worst, over the barometer's, m | In the 95 % interval, % "
        "| Floors found | Missed | Invented |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    print(f"| The barometer alone | {np.median(alone):.2f} | | | | | |")
    for name, rows in figures.items():
        rmse, inside, *counts = np.transpose(rows)
        cells = f"{np.median(rmse):.2f} | {np.max(rmse - alone):+.2f} | {100 * inside.mean():.0f}"
        print(f"| {name} | {cells} | " + " | ".join(f"{c.sum():.0f}" for c in counts) + " |")


if __name__ == "__main__":
    main()
