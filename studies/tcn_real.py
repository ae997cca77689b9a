"""The shipped TCNs, without `fused` around them, on recordings of real people walking.

    python studies/tcn_real.py FOLDER...

Each folder has `bag`, `reference.csv` and `about.json`, and perhaps a `rig.yaml` with the stated
mounts. Each table takes the folders whose reference has its columns. The device models need
hip and knee encoders, an `exoskeleton.yaml` beside the folders, and the pelvis IMU's true mount in
`rig_markers.yaml`. The anticipating model is compared with the later reference.
"""

import logging
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.estimators.stage import Setup
from com_estimation.estimators.tcn import Stream, load_shipped
from com_estimation.estimators.tcn.channels import Channels, sensors_of
from com_estimation.estimators.tcn.model import OUTPUTS
from com_estimation.estimators.tcn.stream import NOVELTY, SD
from com_estimation.evaluation.reference import read_about
from com_estimation.evaluation.statistics import r2
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import load_rig
from com_estimation.rig.tcn import SHIPPED

TITLES = {
    "plates": "R2 of CoM minus CoP forward and left, and of their rates",
    "treadmill": "From 3 s on, mm and mm/s: CoM minus CoP in single support, forward and left; "
    "velocity about its mean, forward and left; mean speed; % of velocities within 1.96 SD",
    "pull": "In the 2 s after a pull, mm/s: velocity forward and left; % within 1.96 SD",
    "stride": "Mean speed less the stride speed, mm/s",
}


def rms(error):
    return np.sqrt(np.nanmean(error**2, axis=0))


def inputs(folder: Path, about: dict, in_device: bool) -> tuple[Setup, object]:
    """The sensors as the pipeline hands them to the network."""
    changes = {"subject.mass": about["mass"], "subject.height": about["height"]}
    path = folder.parent / "exoskeleton.yaml" if in_device else folder / "rig.yaml"
    if in_device:
        pelvis = load_rig(folder / "rig_markers.yaml").imus["pelvis"]
        changes["imus.pelvis.mount_rpy_deg"] = list(pelvis.mount_rpy_deg)
    rig = replace(load_rig(path if path.exists() else None, changes), method="tcn")
    estimation = estimate(open_recording(folder / "bag"), rig)
    sweep = estimation.collect()
    return estimation.setup, sweep


def figures(rows, reference, about):
    """The kind of recording, and its figures, for the network's rows at the reference's times."""
    time, names = reference["time"] - reference["time"][0], reference.dtype.names

    def true(*columns):
        return np.column_stack([reference[name] for name in columns])

    if "stride_speed" in names:
        return "stride", [1000 * np.nanmean(np.hypot(*rows[:, 4:6].T) - reference["stride_speed"])]
    if "belt_speed" not in about:
        kept = (time >= 1) & (time < time[-1] - 0.1)
        return "plates", [r2(rows[kept, k], reference[OUTPUTS[k]][kept]) for k in range(4)]
    kept = (time >= 3) & (time < (about["onset_s"] + 2 if "onset_s" in about else time[-1] - 0.1))
    error = (rows[:, 4:6] - true("com_vx", "com_vy") - [about["belt_speed"], 0])[kept]
    sd = (rows[:, SD][:, 4:] * np.maximum(rows[:, NOVELTY, None], 1))[kept]
    covered = 100 * np.mean(np.abs(error) < 1.96 * sd)
    if "onset_s" in about:
        return "pull", [*1000 * rms(error), covered]
    lever = (rows[:, :2] - true("com_x", "com_y") + true("cop_x", "cop_y"))[kept]
    speed = abs(np.nanmean(error[:, 0]))
    return "treadmill", [*1000 * np.r_[rms(lever), np.nanstd(error, axis=0), speed], covered]


def main() -> None:
    logging.disable(logging.WARNING)
    found = defaultdict(lambda: defaultdict(list))
    for folder in map(Path, sys.argv[1:] or sys.exit(__doc__)):
        about = read_about(folder / "about.json")
        reference = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True)
        for in_device in (False, True)[: 1 + (folder / "rig_markers.yaml").exists()]:
            setup, sweep = inputs(folder, about, in_device)
            for name in (name for name in SHIPPED if ("device" in name) == in_device):
                model = load_shipped(name)
                if set(model.imus) <= set(sensors_of(setup)):
                    signals = Channels(setup, model.imus).read(sweep)
                    rows = Stream(model, about["height"]).push(sweep.stamps, signals)
                    meant = sweep.stamps / 1e9 + model.time_ms / 1e3
                    rows = np.column_stack([np.interp(reference["time"], meant, c) for c in rows.T])
                    kind, values = figures(rows, reference, about)
                    found[kind][name].append(values)
    for kind, models in found.items():
        print(f"\n{TITLES[kind]}. Mean over the recordings.\n")
        for name, each in models.items():
            cells = [f"{value:.{3 * (kind == 'plates')}f}" for value in np.mean(each, axis=0)]
            print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
