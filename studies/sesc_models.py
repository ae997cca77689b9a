"""The comparison of SESC models a to d (Chebel and Tunc 2023) on simulated people.

    python studies/sesc_models.py [SUBJECTS]

Each subject is of atypical build and holds 98 postures for 5 s, wearing 12 IMUs at any angle with
orientation error and soft-tissue movement. The pelvis is tracked, and the plates send 1000 noisy
samples a second. Three postures in four are fitted; the error is against the CoP in the others.

The simulated IMUs have the errors of real ones, or with --calibrated-suit those of a good suit.
"""

import sys
from dataclasses import replace

import numpy as np

from com_estimation.calibration import movement, postures
from com_estimation.calibration.levers import levers_of
from com_estimation.calibration.procedure import calibrate
from com_estimation.calibration.regression import Prior
from com_estimation.calibration.takes import run, store
from com_estimation.calibration.track import Track, weigh
from com_estimation.estimators.sesc import PRESETS, Preset
from com_estimation.evaluation.comparison import compare
from com_estimation.rig.schema import Rig
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import BUILDS, random_person

WORDS = [word for word in sys.argv[1:] if word != "--calibrated-suit"]
IMU_ERRORS = sensors.WORN if "--calibrated-suit" in sys.argv else sensors.REAL
ATYPICAL = [build for build in BUILDS if build != "typical"]
ERRORS = replace(IMU_ERRORS, any_mount=True)
FREE_S = 45
TABLES, MOVEMENT = "body model from tables", f"full, from {FREE_S} s of free movement"
PAPER = {"a": "28.3, 23.4", "b": "20.0, 20.0", "c": "19.6, 17.8", "d": "18.5, 17.5"}


def subject(seed: int) -> dict[str, tuple[float, ...]]:
    """By method: the errors fore-aft and sideways in mm, the rank and the number of parameters."""
    person = random_person(seed, ATYPICAL[seed % len(ATYPICAL)])
    rig = Rig(subject=person.subject)

    def recorded(motion, take):
        options = {"force_noise_n": 1.0, "rates_hz": {"wrench": 1000}, "wear_seed": seed}
        return sensors.record(
            motion, sensors.SUIT, sensors.ONE_PLATE, pose=True, errors=ERRORS, seed=take, **options
        )

    free = standing.free_movement(person.body, FREE_S, seed=seed, rate_hz=60)
    calibration = calibrate([recorded(free, 100 + seed)], rig, dynamics=False)
    held = standing.postures(person.body, 97, hold_s=5, seed=seed, rate_hz=60)
    stored = postures.filtered(store([recorded(held, seed)], rig)[0])
    track = Track(*run(stored, rig, replace(calibration, lever_corrections_m={})))
    found = [postures.find_postures(track, weigh([track]))]
    levers = levers_of(track.setup, track.sweep)

    results = {}
    for name in [*PRESETS, "full"]:
        model = levers if name == "full" else Preset(track.setup.body, name)
        observed = postures.observe(found, model, free=False)
        size = observed.rows.design.shape[2]
        fit, errors, tested = postures.identify(
            observed.rows, Prior.independent(np.ones(size)), free=False
        )
        results[name] = (errors, fit.rank, size)
    corrections = np.ravel([calibration.lever_corrections_m[name] for name in levers.frames])
    results[MOVEMENT] = (observed.rows[tested].residuals(corrections), calibration.fit.rank, size)
    results[TABLES] = (observed.rows[tested].target, 0, 0)
    print(f"subject {seed + 1}: {len(tested)} postures", file=sys.stderr)
    return {
        name: (*1000 * np.array(movement.rms_by_direction(errors, observed.heading[tested])), *rest)
        for name, (errors, *rest) in results.items()
    }


def main() -> None:
    people = [subject(seed) for seed in range(int(WORDS[0]) if WORDS else 18)]
    table = {name: np.array([person[name] for person in people]) for name in people[0]}
    print("| Model | Fore-aft, mm | Sideways, mm | Median rank | Paper (real people), mm |")
    print("|---|---|---|---|---|")
    for name, values in table.items():
        cells = [f"{v.mean():.1f} ± {v.std(ddof=1):.1f}" for v in values.T[:2]]
        rank = f"{np.median(values[:, 2]):.0f} of {values[0, 3]:.0f}" if values[0, 3] else ""
        print(f"| {name} | {' | '.join(cells)} | {rank} | {PAPER.get(name, '')} |")
    for axis, label in enumerate(("Fore-aft", "Sideways")):
        if result := compare({name: table[name][:, axis] for name in PRESETS}):
            pairs = ", ".join(f"{a}-{b} {o.p:.2g}" for (a, b), o in result.pairs.items())
            print(f"\n{label}: {result.overall.test} p = {result.overall.p:.2g}; pairs: {pairs}")


if __name__ == "__main__":
    main()
