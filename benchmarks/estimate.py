"""The whole `estimate` command beside `rosbags` only decoding the bag; then ten times the length.

python benchmarks/estimate.py
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

MINUTES, RATE_HZ = 10, 100  # of IMUs and plates alike: faster plates would only slow the baseline
IMUS = (
    "pelvis",
    "torso",
    *(f"{s}_{k}" for s in ("left", "right") for k in ("thigh", "shank", "foot")),
)

DECODE = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, raw in reader.messages():
        reader.deserialize(raw, connection.msgtype)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def write(path: str, minutes: str) -> None:
    """One simulated minute of squats, over and over."""
    from com_estimation.recordings.bags.writer import write_bag
    from com_estimation.simulation import sensors, standing
    from com_estimation.simulation.subjects import average_person

    motion = standing.squats(average_person().body, 14, quiet_s=4, rate_hz=RATE_HZ)
    once = sensors.record(motion, IMUS, sensors.TWO_PLATES, errors=sensors.TYPICAL, force_noise_n=1)
    minute = [block.rows(slice(60 * RATE_HZ)) for block in once.blocks]
    once.chunks = lambda: (
        [replace(block, stamps=block.stamps + k * 60 * 10**9) for block in minute]
        for k in range(int(minutes))
    )
    write_bag(path, once)


def cost(*words: object) -> Cost:
    """A child starts with its parent's peak memory, which is why this process stays small."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode == 0, words
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 977)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long, out = (Path(folder, name) for name in ("short", "long", "out"))

        def estimate(bag: Path, minutes: int) -> Cost:
            body = ("--mass=72", "--height=1.75")
            spent = cost("-m", "com_estimation", "estimate", bag, "-o", out, *body)
            with (out / "estimate.csv").open("rb") as file:
                assert sum(1 for _ in file) == 1 + minutes * 60 * RATE_HZ
            return spent

        cost(__file__, short, MINUTES)
        cost(__file__, long, 10 * MINUTES)
        runs = [(estimate(short, MINUTES), cost("-c", DECODE, short)) for _ in range(3)]
        ours, theirs = (Cost(*map(min, zip(*c, strict=True))) for c in zip(*runs, strict=True))
        longer = estimate(long, 10 * MINUTES)
    print("| Work | Measured | Baseline | Ratio | Target |\n|---|---|---|---|---|")
    print(
        f"| `estimate`, {MINUTES} min of 8 IMUs and two plates at {RATE_HZ} Hz "
        f"| {ours.seconds:.1f} s | `rosbags` decoding, {theirs.seconds:.1f} s "
        f"| {ours.seconds / theirs.seconds:.2f} x "
        f"(CPU time {ours.cpu_seconds / theirs.cpu_seconds:.2f} x) | 0.6 x |\n"
        f"| `estimate`, {10 * MINUTES} min: time | {longer.seconds:.1f} s "
        f"| {MINUTES} min, {ours.seconds:.1f} s | {longer.seconds / ours.seconds:.1f} x "
        f"(CPU time {longer.cpu_seconds / ours.cpu_seconds:.1f} x) | 10 x at most |\n"
        f"| `estimate`, {10 * MINUTES} min: peak memory | {longer.megabytes:.0f} MB "
        f"| {MINUTES} min, {ours.megabytes:.0f} MB | {longer.megabytes / ours.megabytes:.2f} x "
        "| flat, under 500 MB |"
    )


if __name__ == "__main__":
    write(*sys.argv[1:]) if sys.argv[1:] else main()
