"""Joint moments: the paper's comparison of trunk models, and what this package adds to it.

    python studies/joint_moments.py [exact] [models] [calibrated] [real]

Errors are RMS in N m/kg, for both legs summed. Simulated people differ from the tables and bend at
two levels of the spine; their reference is Pinocchio's inverse dynamics. `real` needs the public
recordings in ../shared.

The simulated IMUs have the errors of real ones, or with --calibrated-suit those of a good suit.
"""

import json
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.calibration.procedure import calibrate
from com_estimation.core.samples import GRAVITY, MemoryRecording
from com_estimation.core.sweep import MOMENTS
from com_estimation.estimators.moments import support
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.lab.table import read_table
from com_estimation.recordings.open import open_recording
from com_estimation.rig.moments import MODELS, Moments
from com_estimation.rig.schema import Rig
from com_estimation.rig.subject import Subject
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import BUILDS, average_person, random_person

WORDS = [word for word in sys.argv[1:] if word != "--calibrated-suit"]
IMU_ERRORS = sensors.WORN if "--calibrated-suit" in sys.argv else sensors.REAL
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "test/support"))
from inverse_dynamics import joint_moments  # noqa: E402

SUBJECTS = 10
JOINTS = ["Ankle", "Knee", "Hip"]
PAPER_IMUS = ("left_shank", "left_thigh", "pelvis", "abdomen", "torso")
PAPER_METHOD = {"inclination": "integrated", "acceleration": "angles", "cutoff_hz": 3.0}
TAPED = replace(IMU_ERRORS, mount_deg=0.0, strapped=False)
REAL = ("stand", "squat", "sit_to_stand_uneven", "sit_to_stand")


def run(recording, subject, calibration=None, smooth=True, **settings):
    rig = Rig(method="segmental", subject=subject, moments=Moments(enabled=True, **settings))
    sweep = estimate(recording, rig, smooth, calibration).collect()
    return np.hstack([sweep.out[:, MOMENTS : MOMENTS + 3], sweep.extras["trunk_moments"]]), sweep


def rms(error):
    return np.sqrt(np.nanmean(error**2, axis=0))


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for label, values in rows:
        cells = (v if isinstance(v, str) else f"{v:.3f}" for v in values)
        print(f"| {label} | {' | '.join(cells)} |")


def moving_freely(motion):
    """Every fifth row in which the person is on the move and off the chair."""
    moving = np.abs(motion.com_velocity[:, 2]) > 0.005
    return np.flatnonzero((moving | motion.during("squat")) & ~motion.during("seated"))[::5]


def exact():
    person, rows = average_person(), []
    motion = standing.squats(person.body, 1, period_s=3.0, arms_deg=70, rate_hz=400)
    chosen = moving_freely(motion)
    truth, recording = (
        joint_moments(motion, chosen),
        sensors.record(motion, (*sensors.SUIT, "abdomen")),
    )
    for source in ("measured", "gyro", "angles"):
        found, _ = run(recording, person.subject, model="5link", acceleration=source, cutoff_hz=30)
        worst = np.abs(found[chosen] - truth).max(axis=0) / person.subject.mass
        rows.append((source, [f"{value:.5f}" for value in worst]))
    title = "Exact inputs: largest difference from Pinocchio in a squat (simulated)"
    table(title, ["Acceleration", *JOINTS, "Lumbar", "Thoracic"], rows)


def models():
    errors = {}
    for seed in range(SUBJECTS):
        for build, person in (("own", random_person(seed)), ("table", average_person())):
            body = person.body
            trials = [("squat", standing.squats(body, 1, period_s=s, seed=seed)) for s in (6, 9)]
            trials += [
                (
                    "sit-to-stand",
                    standing.sit_to_stand(body, 1, lean_deg=d, start_seated=True, seed=seed),
                )
                for d in (45, 60)
            ]
            for name, motion in trials:
                chosen = moving_freely(motion)
                truth = joint_moments(motion, chosen)
                recording = sensors.record(
                    motion, PAPER_IMUS, errors=TAPED, seed=seed, wear_seed=seed
                )
                for model in MODELS:
                    found, _ = run(recording, person.subject, model=model, **PAPER_METHOD)
                    error = rms(found[chosen] - truth)[:3] / person.subject.mass
                    errors.setdefault((name, model), {}).setdefault(build, []).append(error)
    rows = [
        (", ".join(key), np.r_[np.mean(by["own"], axis=0), np.mean(by["table"], axis=0)])
        for key, by in errors.items()
    ]
    rows.insert(4, ("squat, the paper (3 real people)", [0.074, 0.112, 0.098, "", "", ""]))
    header = ["Movement, model", *JOINTS, *(f"{joint}, table's body" for joint in JOINTS)]
    table(
        f"The paper's method and its five IMUs, mean of {SUBJECTS} people (simulated)", header, rows
    )


def calibrated():
    errors = {}
    for seed in range(SUBJECTS):
        person = random_person(seed, list(BUILDS)[seed % len(BUILDS)])
        body, subject = person.body, person.subject
        worn = {"imus": sensors.SUIT, "errors": IMU_ERRORS, "wear_seed": seed}
        lab = {"plates": sensors.TWO_PLATES, "pose": True, "force_noise_n": 1.0, **worn}
        takes = [
            sensors.record(standing.free_movement(body, 30, period_s=3, seed=seed), seed=1, **lab),
            sensors.record(standing.squats(body, 4, period_s=2, seed=seed), seed=2, **lab),
        ]
        fitted = calibrate(takes, Rig(subject=subject))
        motion = standing.sit_to_stand(body, 2, rise_s=1.2, seed=seed + 100)
        chosen = moving_freely(motion)
        truth, recording = joint_moments(motion, chosen), sensors.record(motion, seed=3, **worn)
        cases = {"tables": (None, True, "measured")}
        cases["tables, calibrated mounts"] = (replace(fitted, moments={}), True, "measured")
        cases |= {f"calibrated, {a}": (fitted, True, a) for a in ("measured", "gyro", "angles")}
        cases["calibrated, measured, causal"] = (fitted, False, "measured")
        for label, (calibration, smooth, source) in cases.items():
            found, sweep = run(recording, subject, calibration, smooth, acceleration=source)
            error = rms(found[chosen] - truth)[:4] / subject.mass
            cop = np.nan
            if "model_cop" in sweep.extras:
                cop = 1000 * rms((sweep.extras["model_cop"] - motion.cop[:, :2])[chosen])[0]
            errors.setdefault(label, []).append([*error, cop])
    means = {label: np.mean(values, axis=0) for label, values in errors.items()}
    rows = [(k, [*v[:4], "" if np.isnan(v[4]) else f"{v[4]:.0f}"]) for k, v in means.items()]
    title = f"Sit-to-stand, 12 worn IMUs, mean of {SUBJECTS} people of all builds (simulated)"
    table(title, ["Parameters, acceleration", *JOINTS, "Lumbar", "CoP fore-aft, mm"], rows)


def only_imus(recording):
    blocks = [b for chunk in recording.chunks() for b in chunk if b.stream.kind == "imu"]
    return MemoryRecording(blocks)


def real():
    folder = ROOT.parent / "shared" / "recordings"
    subject = Subject(**json.loads((folder / "stand" / "about.json").read_text()))
    bags = {name: open_recording(folder / name / "bag") for name in REAL}
    rows, seats = [], []
    for name in REAL[1:]:
        fitted = calibrate([bags[other] for other in REAL if other != name], Rig(subject=subject))
        reference = read_table(folder / name / "reference.csv")
        truth = reference.columns([f"{joint.lower()}_moment" for joint in JOINTS])
        known, imus = (
            np.isfinite(truth[:, 0]) & (np.arange(len(truth)) >= 50),
            only_imus(bags[name]),
        )
        lab, with_plates = run(bags[name], subject, fitted, direction="bottom_up")
        cases = {
            "tables": run(imus, subject),
            "calibrated": run(imus, subject, fitted),
            "calibrated, angles twice": run(imus, subject, fitted, acceleration="angles"),
            "calibrated, causal": run(imus, subject, fitted, smooth=False),
            "calibrated, bottom-up from plates": (lab, with_plates),
        }
        on_feet = with_plates.extras["ground"][:, 2] / (GRAVITY * subject.mass)
        for label, (found, sweep) in cases.items():
            error = (found[:, :3] - truth)[known] / subject.mass
            rows.append((f"{name}, {label}", [*rms(error), f"{np.isnan(error).any(axis=1).sum()}"]))
            if name != "squat" and label in ("tables", "calibrated", "calibrated, causal"):
                seats.append((f"{name}, {label}", seat_timing(sweep, on_feet)))
    title = "Each movement left out of the calibration (real movement and plates, synthesised IMUs)"
    table(title, ["Recording, method", *JOINTS, "Samples wrongly invalid"], rows)
    header = [
        "Recording, method",
        "Seat-offs",
        "Latest, ms",
        "Valid with feet under 20 % of weight",
    ]
    table("Seat-off from IMUs, after the plates first carry the body's weight", header, seats)


def seat_timing(sweep, on_feet):
    free, lags = sweep.extras["bearing"] == support.FREE, []
    light = on_feet < 0.15
    for row in np.flatnonzero(light[:-1] & ~light[1:]):
        loaded = row + np.argmax(on_feet[row:] > 1.0)
        if loaded > row and not light[row + 1 : loaded].any():
            lags.append((sweep.stamps[row + np.argmax(free[row:])] - sweep.stamps[loaded]) / 1e6)
    return [
        str(len(lags)),
        f"{max(lags):.0f}",
        f"{(free & (on_feet < 0.2)).sum()} of {(on_feet < 0.2).sum()}",
    ]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (exact, models, calibrated, real)}
    for wanted in WORDS or parts:
        parts[wanted]()
