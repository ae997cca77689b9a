"""Four kinds of exoskeleton, with and without insoles, on simulated wearers who differ from the
tables, with straps that give and realistic IMUs. Each wearer is calibrated once, standing and
bending the knees.

    python studies/exoskeleton.py [--wearers 15] [--devices hip knee] [--tasks walking] [--by-axis]

Errors are RMS lengths over all samples that are marked valid:
CoM        in three dimensions, from the soles that truly bear the load
Velocity   in three dimensions
Capture    the horizontal vector from the CoP to the capture point
Covered    how often the 95 % interval of each axis holds the truth: position in odom / velocity
"""

import argparse
import logging
from dataclasses import replace

import numpy as np

from com_estimation.calibration.procedure import calibrate
from com_estimation.core.samples import GRAVITY
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.simulation import exoskeleton, standing, subjects
from com_estimation.simulation.exoskeleton import DEVICES, FOOT_SENSORS
from com_estimation.simulation.pushes import pushed
from com_estimation.simulation.stairs import stairs
from com_estimation.simulation.walking import random_gait, walk

SETTLE = 300  # samples
SOLES = ("left_sole", "right_sole")


def walking(body, seed):
    rng = np.random.default_rng(seed)
    gait = random_gait(body, rng, rng.uniform(0.6, 1.3))
    return walk(body, gait, 12, treadmill=False, seed=seed).motion


TASKS = {
    "standing": lambda body, seed: standing.sway(body, 12, amplitude_m=0.04, seed=seed),
    "sit-to-stand": lambda body, seed: standing.sit_to_stand(body, 1, seed=seed),
    "walking": walking,
    "stairs": lambda body, seed: stairs(body, 8, rise_m=(0.17, -0.17)[seed % 2]),
    "pushes": lambda body, seed: pushed(body, seed=seed),
}


def compare(motion, run):
    """Errors and standard deviations, with odom laid onto the simulator's world."""
    sweep, links = run.collect(), run.setup.links
    out, n = estimate_of(sweep), len(sweep)
    load = np.maximum(motion.foot_wrenches[:n, :, 2], 1e-9)
    load /= load.sum(axis=1, keepdims=True)
    soles = np.stack([motion.point(sole)[:n] for sole in SOLES], axis=1)
    our_soles = sweep.extras["position"][:, [links.index(sole) for sole in SOLES]]
    floor = np.zeros(n) if motion.pivots is None else (load * motion.pivots[:n, :, 2]).sum(axis=1)
    force, torque = motion.ground[:n, :3], motion.ground[:n, 3:]
    cop = (floor[:, None] * force[:, :2] + torque[:, [1, 0]] * (-1, 1)) / force[:, 2:]
    com, velocity = motion.com[:n], motion.com_velocity[:n]
    capture = com[:, :2] + velocity[:, :2] * np.sqrt((com[:, 2:] - floor[:, None]) / GRAVITY)

    # No sensor knows north, so someone who travels is turned to the true direction of travel.
    true, ours = (np.nanmean(v[SETTLE:, :2], axis=0) @ [1, 1j] for v in (velocity, out["velocity"]))
    angle = np.angle(true / ours) if abs(true) > 0.1 else 0.0
    c, s = np.cos(angle), np.sin(angle)
    turn = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    stance, our_stance = (np.einsum("nf,nfi->ni", load, p) for p in (soles, our_soles @ turn))
    origin = np.nanmean((our_stance - stance)[:50], axis=0) * (1, 1, 0)

    def valid(*flags):
        return np.where(np.all([out[f"{k}_valid"] > 0 for k in flags], axis=0), 0, np.nan)[:, None]

    lever = ((out["capture"] - out["cop"]) @ turn)[:, :2]
    found = {
        "com": out["com"] @ turn - our_stance - (com - stance) + valid("com"),
        "odom": out["com"] @ turn - origin - com + valid("com"),
        "velocity": out["velocity"] @ turn - velocity + valid("velocity"),
        "capture": lever - (capture - cop) + valid("capture", "cop"),
        "odom_sd": np.sqrt(out["com_variance"]),
        "velocity_sd": np.sqrt(out["velocity_variance"]),
    }
    return {name: values[SETTLE:] for name, values in found.items()}


def cells(trials, by_axis):
    joined = {name: np.vstack([trial[name] for trial in trials]) for name in trials[0]}

    def rms(name):
        squares = np.nanmean(1e6 * joined[name] ** 2, axis=0)
        return " / ".join(f"{np.sqrt(s):.0f}" for s in (squares if by_axis else [squares.sum()]))

    def covered(name):
        known = np.isfinite(joined[name])
        return f"{100 * np.mean((abs(joined[name]) < 1.96 * joined[f'{name}_sd'])[known]):.0f}"

    valid = f"{100 * np.isfinite(joined['capture'][:, 0]).mean():.0f}"
    coverage = f"{covered('odom')} / {covered('velocity')}"
    return rms("com"), rms("velocity"), rms("capture"), coverage, valid


def trials(args):
    """Device, foot sensors, task and result. The devices share each wearer's movements."""
    for seed in range(args.first, args.first + args.wearers):
        person = subjects.random_person(seed, list(subjects.BUILDS)[seed % len(subjects.BUILDS)])
        laden = exoskeleton.put_on(person, seed=seed).body
        motions = {task: TASKS[task](laden, seed) for task in args.tasks}
        bends = standing.squats(laden, 3, period_s=2.0, knee_deg=55, lean_deg=25, seed=seed)
        for kind in args.devices:
            wearer = exoskeleton.put_on(person, kind, seed)
            session = exoskeleton.record(wearer, exoskeleton.worn_by(wearer, bends))
            calibration = None if args.uncalibrated else calibrate([session], wearer.rig)
            for task, movement in motions.items():
                motion = exoskeleton.worn_by(wearer, movement)
                bare = exoskeleton.record(wearer, motion, seed=seed)
                for feet in args.feet:
                    blocks = bare.blocks + exoskeleton.on_feet(wearer, motion, feet, seed)
                    run = estimate(replace(bare, blocks=blocks), wearer.rig, False, calibration)
                    yield kind, feet, task, compare(motion, run)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--wearers", type=int, default=15)
    parser.add_argument("--first", type=int, default=200, help="the first wearer's seed")
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument(
        "--feet", nargs="+", choices=FOOT_SENSORS, default=["none", *FOOT_SENSORS[2:]]
    )
    parser.add_argument("--uncalibrated", action="store_true")
    parser.add_argument("--by-axis", action="store_true", help="forward / left / up")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    found = {}
    for kind, feet, task, result in trials(args):
        found.setdefault((kind, feet), {}).setdefault(task, []).append(result)
    print(
        "| Device | Feet | Task | CoM, mm | Velocity, mm/s | Capture, mm | Covered, % | Valid, % |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for (kind, feet), tasks in found.items():
        everything = {"all": [r for results in tasks.values() for r in results]}
        for task, results in (tasks | everything if len(tasks) > 1 else tasks).items():
            print(f"| {' | '.join((kind, feet, task, *cells(results, args.by_axis)))} |")


if __name__ == "__main__":
    main()
