"""Walking robots: `fused` beside a plain invariant EKF, on the same logs.

The EKF gets the same kinematics and foot loads, a settled first orientation, and the raw IMU. The
example humanoid walks in MuJoCo on the estimate. Public logs are added if ../shared is there.
"""

import argparse
import logging
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from invariant_ekf import InvariantEkf, Tuning
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import MemoryRecording
from com_estimation.fusion.base.results import BODY_MOTION, FOOT_LOAD, FOOT_MOTION
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import load_rig
from examples.balance.log import blocks_of
from examples.balance.loop import Loop
from examples.balance.robot import RIG, Trial

SHARED = Path(__file__).parents[2] / "shared" / "legged"
WALKS = {"straight": {}, "turn": {"turn_rad_s": 0.3}, "3 cm stairs": {"stair_m": 0.03}}
SOURCES = {"forces": ("joints", "imu", "wrench"), "efforts": ("joints", "imu")}
START_S, SETTLE_S, CONTACT = 1.0, 4.0, 0.6  # the last of a foot's even share of the weight


def public_logs():
    for folder in sorted(SHARED.glob("*/bag")):
        blocks = [block for chunk in open_recording(folder).chunks() for block in chunk]
        truth = np.loadtxt(folder.parent / "reference.csv", delimiter=",", skiprows=1)[:-10, :7]
        yield (
            folder.parent.name,
            load_rig(None, {"urdf": str(folder.parent / "robot.urdf")}),
            blocks,
            truth,
        )


def own_logs(seed):
    rig = replace(load_rig(RIG), wrenches={})
    for name, settings in WALKS.items():
        loop = Loop(Trial(seed=seed, walks=True, duration_s=14, **settings)).run()
        truth = np.array([[s.stamp_ns * 1e-9, *s.com, *s.com_velocity] for s in loop.samples])
        outcome = "fell" if loop.robot.has_fallen else "stayed up"
        blocks = list(blocks_of(loop.samples, loop.robot.joint_names).values())
        yield (
            f"example, {name} ({outcome}, CoM rose {truth[-1, 3] - truth[0, 3]:.2f} m)",
            rig,
            blocks,
            truth,
        )


def baseline(sweep, tuning):
    """The CoM and its velocity in each row."""
    body, feet = BODY_MOTION.of(sweep), FOOT_MOTION.by_foot(sweep)["position"]
    is_down = FOOT_LOAD.by_foot(sweep)["load"] > CONTACT / feet.shape[1]
    root, origin = sweep.extras["rotation"][:, 0], sweep.extras["position"][:, 0]
    com = np.einsum("nji,nj->ni", root, sweep.extras["model_com"] - origin) - body["imu_position"]
    mounts = Rotation.from_quat(body["imu_axes"]).as_matrix()
    first = np.searchsorted(np.cumsum(sweep.dt), START_S)
    start = origin[first] + root[first] @ body["imu_position"][first]
    ekf = InvariantEkf(root[first] @ mounts[first], start, feet.shape[1], tuning)
    rows, imu = np.full((len(sweep), 6), np.nan), sweep.imu[:, 0]
    for n in range(first, len(sweep)):
        if np.isfinite(mean := (imu[n - 1] + imu[n]) / 2)[4:].all():
            ekf.propagate(mean[4:7], mean[7:], sweep.dt[n])
        ekf.correct((feet[n] - body["imu_position"][n]) @ mounts[n], is_down[n])
        axes, about_imu = ekf.R @ mounts[n].T, body["com_velocity"][n] - body["imu_velocity"][n]
        rows[n] = np.r_[ekf.columns[1] + axes @ com[n], ekf.columns[0] + axes @ about_imu]
    return rows


def figures(sweep, rows, truth):
    truth = truth[truth[:, 0] >= truth[0, 0] + SETTLE_S]
    error = rows[np.searchsorted(sweep.stamps * 1e-9, truth[:, 0] + 1e-4) - 1] - truth[:, 1:]
    speed, (x, y, z) = np.linalg.norm(error[:, 3:], axis=1), error[-1, :3] - error[0, :3]
    return 1000 * np.array([np.sqrt(np.mean(speed**2)), speed.max(), np.hypot(x, y), z])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--contact", type=float, default=Tuning.contact, help="the EKF's slip density"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("Each cell: fused / invariant EKF\n")
    print("| Log | Contacts | Velocity RMS, mm/s | Largest | Drift x y, mm | Drift z, mm |")
    print("|---" * 6 + "|")
    for name, rig, blocks, truth in chain(public_logs(), own_logs(args.seed)):
        for source, kinds in SOURCES.items():
            chosen = [block for block in blocks if block.stream.kind in kinds]
            sweep = estimate(MemoryRecording(chosen, chunk_s=1e3), rig).collect()
            if np.isfinite(FOOT_LOAD.of(sweep)["load"]).any():
                ours = figures(sweep, sweep.out[:, :6], truth)
                theirs = figures(sweep, baseline(sweep, Tuning(contact=args.contact)), truth)
                cells = " | ".join(f"{a:.0f} / {b:.0f}" for a, b in zip(ours, theirs, strict=True))
                print(f"| {name} | {source} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
