"""What one more sensor costs at worst, over the draws of test_more_sensors.py. Simulated.

Run as `python studies/more_sensors.py [FIRST [DRAWS]]`.
"""

import logging
import sys
from pathlib import Path

import numpy as np

TESTS = Path(__file__).resolve().parents[1] / "test"
sys.path[:0] = [str(TESTS / "support"), str(TESTS / "fusion")]

from test_more_sensors import EXACT_M, EXACT_M_S, before_and_after, draw  # noqa: E402


def main(first=300, draws=120):
    logging.disable(logging.WARNING)
    seeds = range(first, first + draws)
    before, after = np.swapaxes([before_and_after(seed) for seed in seeds], 0, 1)
    has_plates = np.array(["plates" in draw(seed)[0] for seed in seeds])
    is_bad = np.array([draw(seed)[2] for seed in seeds])
    is_worse = (after > 1.1 * np.maximum(before, (EXACT_M, EXACT_M_S))).any(axis=1)
    loss, factor = 1000 * (after - before), np.log(after / before)[:, 1]
    print(f"Worse by over a tenth: {is_worse.sum()} of {draws}")
    for label, (mm, mm_s) in {
        "Median loss in those": np.median(loss[is_worse], axis=0),
        "Largest loss with plates": loss[has_plates].max(axis=0),
        "Without": loss[~has_plates].max(axis=0),
    }.items():
        print(f"{label}: {mm:.1f} mm, {mm_s:.0f} mm/s")
    good, bad = (np.exp(factor[which].mean()) for which in (~is_bad, is_bad))
    print(f"Mean factor on the velocity's error: good sensor {good:.2f}, bad {bad:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
