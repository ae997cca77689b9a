"""A seeded campaign of random faults over people, an exoskeleton and a robot. Simulated.

Run as `python studies/faults.py [RUNS [FIRST]]`. It lists the runs that miss the aims.
"""

import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test/support"))

from fault_campaign import SUBJECTS, trial


def row(label, outcomes):
    worst, misleading, needless, recovery = np.transpose(
        [(o.worst, o.misleading_s, o.needlessly_invalid_s, o.recovery_s) for o in outcomes]
    )
    return (
        f"| {label} | {len(outcomes)} | {np.sum(worst > 3)} | {np.sum(misleading > 0.1)} "
        f"| {misleading.mean():.3f} / {misleading.max():.2f} | {needless.mean():.2f} "
        f"| {np.median(recovery):.2f} / {np.percentile(recovery, 95):.2f} |"
    )


def main(runs=2100, first=0):
    logging.disable(logging.WARNING)
    outcomes = []
    for number in range(first, first + runs):
        outcomes.append(o := trial(number))
        if o.worst > 3 or o.misleading_s > 0.1 or o.refused:
            print(number, o.subject, o.faults, f"{o.worst:.1f} {o.misleading_s:.2f} s", o.refused)
    print(
        "\n| Subject | Runs | With a valid row beyond 0.3 m or 1 m/s | Over 0.1 s beyond a third "
        "of that | Time beyond it, mean / worst, s | Needlessly invalid, mean, s "
        "| Recovery, median / 95 %, s |\n|---|---|---|---|---|---|---|"
    )
    for name in SUBJECTS:
        print(row(name.capitalize(), [o for o in outcomes if o.subject == name]))
    for count, label in ((1, "All with one fault"), (2, "All with two")):
        print(row(label, [o for o in outcomes if len(o.faults) == count]))
    print(f"\nrefused: {sum(bool(o.refused) for o in outcomes)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
