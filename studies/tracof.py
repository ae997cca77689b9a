"""The two protocols of the TRA-COF paper with four barometers, then doors and hand movements.

python studies/tracof.py [PEOPLE]    (20 simulated people unless given)
"""

import sys
from collections import defaultdict

import numpy as np

from com_estimation.core.sweep import COM
from com_estimation.evaluation.detection import detection_scores, match
from com_estimation.evaluation.statistics import ccc, rmse
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import daily, sensors
from com_estimation.simulation.barometer import LOGGER, PHONE, SLOW_PHONE, TYPICAL, door

PEOPLE = range(100, 100 + int(sys.argv[1] if sys.argv[1:] else 20))
BAROMETERS = {"Data sheet": TYPICAL, "Phone": PHONE, "Slow phone": SLOW_PHONE, "Logger": LOGGER}
PUBLISHED = {"tracof.orientation": "madgwick", "tracof.reject_disturbances": False}
METHODS = {
    "`fused --smooth`": ("fused", True, {}),
    "`fused`": ("fused", False, {}),
    "`tracof --smooth`": ("tracof", True, {}),
    "The same, as published": ("tracof", True, PUBLISHED),
    "`tracof`, live": ("tracof", False, {}),
    "Baseline": ("tracof", True, {**PUBLISHED, "tracof.whole_trial": True}),
}
PAPER_MM = dict(zip(daily.TASKS, (30, 20, 40, 30, 10, 20), strict=True))
HANDS = {  # reach (m), turn (rad), period (s)
    "Slow, hardly turning": (0.05, 0.03, 6.0),
    "Slow rotations": (0.03, 0.7, 4.0),
    "Fast rotations": (0.04, 0.8, 1.2),
    "Fast translations, to 5 g": (0.15, 0.15, 0.9),
    "Both": (0.15, 0.6, 1.1),
}


def run(recording, method, smooth, settings):
    return estimate(recording, load_rig(None, {"method": method, **settings}), smooth).collect()


def seconds(stamps):
    return (np.asarray(stamps) - sensors.START_NS) / 1e9


def table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cells) + " |")
    print()


def protocols(title, barometer):
    figures = {name: defaultdict(list) for name in METHODS}
    for person in PEOPLE:
        travelled = {name: np.zeros(2) for name in METHODS}
        for k, protocol in enumerate((daily.mattress_protocol, daily.stair_protocol)):
            motion = protocol(person)
            recording, truth = (
                daily.record(motion, barometer_errors=barometer, seed=2 * person + k),
                daily.sensor_height(motion),
            )
            labels = sorted((*span, task) for task, spans in motion.marks.items() for span in spans)
            for name, options in METHODS.items():
                sweep, own = run(recording, *options), figures[name]
                found = [seconds([event.start_ns, event.end_ns]) for event in sweep.events]
                own["detection"].append(detection_scores(found, labels)[:3])
                for i, j in match(found, labels):
                    event = sweep.events[i]
                    true, ours = np.interp(seconds(event.stamps), motion.time, truth), event.heights
                    if name == "Baseline":
                        ours = sweep.out[np.searchsorted(sweep.stamps, event.stamps), COM + 2]
                    true, ours = true - true[0], ours - ours[0]
                    error = rmse(ours, true)
                    own["fit"].append(
                        (1000 * error, 100 * error / np.ptp(true), 100 * ccc(ours, true))
                    )
                    own[labels[j][2]].append(1000 * error)
                    travelled[name] += np.abs(np.diff([ours, true])).sum(axis=1)
        for name, (ours, true) in travelled.items():
            figures[name]["cumulative"].append(100 * abs(ours / true - 1))

    rows = [
        ["Paper, TRA-COF (real)", "97", "92", "95", "20", "7", "98", "2"],
        ["Paper, baseline (real)", "", "", "", "130", "", "", ""],
    ]
    for name, own in figures.items():
        hits, false, missed = np.sum(own["detection"], axis=0)
        rates = hits / np.array([hits + false, hits + missed, hits + (false + missed) / 2])
        cells = [*100 * rates, *np.median(own["fit"], axis=0), np.mean(own["cumulative"])]
        shown = [f"{cell:.1f}" for cell in cells]
        rows.append([name, *([""] * 3 + shown[3:] if name == "Baseline" else shown)])
    header = ["PPV %", "Sensitivity %", "F1 %", "RMSE mm", "RMSE %", "CCC %", "Cumulative error %"]
    table([title, *header], rows)
    rows = [["Paper (real)", *map(str, PAPER_MM.values())]]
    for name, own in figures.items():
        rows.append([name, *(f"{np.median(own[task]):.1f}" for task in daily.TASKS)])
    table(["RMSE, mm", *(task.replace("_", " ").capitalize() for task in daily.TASKS)], rows)


def doors():
    """Steps of either sign, quick and slow, around the moment at which the wearer starts."""
    days = {
        "At rest": lambda day: day.pause(20),
        "Standing up and walking off": lambda day: day.pause(8).chair_rise().walk(8).pause(3),
    }
    sizes, rows = (0, 2, 5, 10, 25), []
    for name, script in days.items():
        errors, wrong = defaultdict(list), dict.fromkeys(sizes, 0)
        for person in PEOPLE:
            motion, rng = script(daily.Day(person)).motion(), np.random.default_rng(person)
            truth, wanted = daily.sensor_height(motion), sum(map(len, motion.marks.values()))
            for size in sizes:
                air = door(
                    rng.uniform(7.5, 8.5), size * rng.choice([-1, 1]), rng.uniform(0.01, 0.5)
                )
                sweep = run(daily.record(motion, air, seed=person), "fused", False, {})
                errors[size].append(1000 * abs(sweep.out[-1, COM + 2] - truth[-1] + truth[0]))
                wrong[size] += len(sweep.events) != wanted
        cells = [f"{np.median(e):.0f} / {max(e):.0f} / {wrong[size]}" for size, e in errors.items()]
        rows.append([name, *cells])
    header = "`fused`: final error, median / worst mm / runs with a false or lost transition"
    table([header, *(f"{size} Pa" for size in sizes)], rows)


def hands():
    cells = []
    for shape in HANDS.values():
        errors = []
        for seed in PEOPLE[:4]:
            motion = daily.by_hand(seed, *shape)
            sweep = run(daily.record(motion, seed=seed), "fused", False, {})
            error = (sweep.out[:, COM + 2] - daily.sensor_height(motion))[1250:]
            errors.append(1000 * rmse(error[500:], error[:-500]))
        cells.append(f"{np.mean(errors):.0f}")
    table(["Moved by hand", *HANDS], [["`fused`: error of the change over 2 s, mm", *cells]])


if __name__ == "__main__":
    for title, barometer in BAROMETERS.items():
        protocols(title, barometer)
    doors()
    hands()
