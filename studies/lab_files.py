"""The plate-only methods, the marker CoM and alignment by movement, on real recordings.

Run as `python studies/lab_files.py [SHARED]`, where SHARED holds recordings/ and files/.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.core import sweep as row
from com_estimation.core.samples import MemoryRecording
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.lab.marker_com import marker_com
from com_estimation.recordings.lab.movement import shift_between
from com_estimation.recordings.lab.table import read_table
from com_estimation.recordings.open import open_files
from com_estimation.rig.schema import load_rig

MARKED = {
    "squats": ("opensim/squats1.trc", "opensim/squats1_grf.mot"),
    "treadmill_gaitalytics": ("c3d/treadmill_gaitalytics",),
    "treadmill_rtosim (no trunk markers)": ("c3d/treadmill_rtosim/walking_1.c3d",),
    "treadmill_fukuchi (no trunk markers)": ("c3d/treadmill_fukuchi/WBDS01walkT01.c3d",),
    "treadmill_afo (plate never zeroed)": ("c3d/treadmill_afo/C3D_standard.c3d",),
}


def plates_only(paths, method, smooth):
    recording = open_files(paths).recording
    plates = [block for block in recording.blocks if block.stream.kind == "wrench"]
    rig = load_rig(overrides={"method": method})
    sweep = estimate(MemoryRecording(plates, recording.transforms), rig, smooth=smooth).collect()
    return sweep.stamps / 1e9, sweep.out


def at(time, known_time, values):
    return np.column_stack([np.interp(time, known_time, axis) for axis in values.T])


def millimetres(pair):
    return " / ".join(f"{1e3 * value:.1f}" for value in pair)


def main(shared):
    print("| Recording | CoP itself | `cop_lowpass` | smoothed | `double_integration` | smoothed |")
    print("|---|---|---|---|---|---|")
    for name in ("stand", "squat", "walk_1"):
        folder = shared / "recordings" / name
        table = read_table(folder / "reference.csv")
        time, truth = table.column("time"), table.columns(["com_x", "com_y"])
        cells = [millimetres(np.nanstd(table.columns(["cop_x", "cop_y"]) - truth, axis=0))]
        for method in ("cop_lowpass", "double_integration"):
            for smooth in (False, True):
                own_time, out = plates_only(folder / "bag", method, smooth)
                valid = out[:, row.COM_VALID] > 0
                error = (out[:, :2] - at(own_time, time, truth))[valid]
                share = f" ({100 * valid.mean():.0f} %)"
                cells.append((millimetres(error.std(axis=0)) if valid.any() else "-") + share)
        print(f"| {name} | {' | '.join(cells)} |")

    print("\n| Files | Marker CoM minus CoP, mean x / y (mm) | Markers aligned to plates (ms) |")
    print("|---|---|---|")
    for name, files in MARKED.items():
        paths = [shared / "files" / file for file in files]
        merged = open_files(paths)
        ground = 0
        for block, frame in zip(merged.recording.blocks, merged.recording.transforms, strict=True):
            force, torque = np.split(block.values.mean(axis=0), 2)
            ground = ground + np.append(force, torque + np.cross(frame.position, force))
        cop = ground[[4, 3]] * (-1, 1) / ground[2]
        offset = millimetres(marker_com(merged.markers).mean(axis=0)[:2] - cop)
        plates = [replace(trial, markers=None) for trial in merged.trials]
        match = shift_between(plates, [replace(trial, signals=[]) for trial in merged.trials])
        print(f"| {name} | {offset} | {f'{match[0] / 1e6:+.0f}' if match else 'refused'} |")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared"))
