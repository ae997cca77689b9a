"""The largest push that the example's wearer survives: alone, assisted on the estimate, and
assisted on the true state. The loop is that of the nodes, in one process.

    python -m studies.exoskeleton_pushes [--wearers 3]
"""

import argparse
import logging

import numpy as np

from examples.exoskeleton.loop import Loop, calibrated
from examples.exoskeleton.wearer import Trial

STEP_N_S = 0.25


def largest(survives, low, high):
    """By bisection, from bounds that are widened if they do not hold it."""
    while not survives(low):
        low, high = low - (high - low), low
        if low <= 0:
            return 0.0
    while survives(high):
        low, high = high, high + (high - low)
    while high - low > STEP_N_S:
        middle = (low + high) / 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return low


def limits(seed, sign, calibration):
    def test(feedback):
        return lambda push: (
            not Loop(Trial(sign * push, seed), feedback, calibration).run().wearer.has_fallen
        )

    alone = largest(test("none"), 10.0, 26.0)
    truth = largest(test("truth"), alone, alone + 8)
    return alone, largest(test("estimate"), truth - 1, truth + 1), truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wearers", type=int, default=3)
    seeds = range(parser.parse_args().wearers)
    logging.disable(logging.WARNING)
    calibrations = [calibrated(Trial(seed=seed)) for seed in seeds]
    print("| Push | Wearer | Alone, N s | With the estimate | With the truth | Share of the gain |")
    print("|---|---|---|---|---|---|")

    def show(name, wearer, row):
        share = (row[1] - row[0]) / (row[2] - row[0])
        print(
            f"| {name} | {wearer} | {' | '.join(f'{x:.1f}' for x in row)} | {100 * share:.0f} % |",
            flush=True,
        )

    for name, sign in (("Forwards", 1), ("Backwards", -1)):
        rows = []
        for seed in seeds:
            rows.append(limits(seed, sign, calibrations[seed]))
            show(name, seed, rows[-1])
        show(name, "mean", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
