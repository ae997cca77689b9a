"""Send a simulated subject through the live nodes, and compare the estimates with the truth.

The nodes run as a second process, in a DDS domain of their own on this machine.
"""

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from com_estimation.core.errors import DeviceError, RigError
from com_estimation.core.extras import require

_STARTUP_S = 600.0  # the first start compiles the estimators
_NEXT = """
Next, after `. scripts/activate`:
  your own bag       com-estimation estimate BAG --mass 70 --height 1.75 -o out
  your own robot     com-estimation estimate BAG --urdf robot.urdf -o out
  live sensors       com-estimation run --mass 70 --height 1.75
  this in a browser  make demo VIEW=1
  an exoskeleton     python -m examples.exoskeleton   (needs `make setup EXTRAS=example`)"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), metavar="DIR", help="for demo.png"
    )
    parser.add_argument("--duration", type=float, default=14.0, metavar="SECONDS")
    parser.add_argument(
        "--view", action="store_true", help="serve the view for a browser, and loop until Ctrl-C"
    )


def run(args: argparse.Namespace) -> int:
    from com_estimation.nodes.domain import private_domain
    from com_estimation.nodes.process import process, require_ros

    if not 3 <= args.duration <= 600:
        raise RigError(f"--duration is {args.duration:g}. It must be from 3 to 600 s.")
    require_ros()
    if args.view:
        require("viser", "view")
    from com_estimation.evaluation.reports.demo import Outcome
    from com_estimation.nodes.player import Playback, Player
    from com_estimation.nodes.witness import Witness
    from com_estimation.simulation import sensors, standing, subjects

    person = subjects.random_person(1)  # whose build differs from the tables'
    motion = standing.sway_and_squat(person.body, args.duration)
    recording = sensors.record(
        motion, sensors.SUIT, sensors.TWO_PLATES, errors=sensors.REAL, force_noise_n=1.0
    )
    mass, height = person.subject.mass, person.subject.height
    flags = [f"--mass={mass}", f"--height={height}", f"--sex={person.subject.sex}"]
    flags += ["--set=timing.max_wait_s=1", *["--view"] * args.view]
    print(
        f"A simulated subject ({mass:.0f} kg, {height:.2f} m) sways and squats for "
        f"{args.duration:g} s, with {len(sensors.SUIT)} strapped-on IMUs on two force plates.",
        flush=True,
    )
    with private_domain() as domain:
        os.environ.update(domain)
        with process() as running, _estimator(flags) as nodes:
            witness = running.add(Witness)
            witness.every(0.2, lambda: setattr(witness, "finished", nodes.poll() is not None))
            player = running.add(Player, None, recording, Playback(wait_s=_STARTUP_S))
            if not running.spin():
                raise KeyboardInterrupt
            stamps, estimates = witness.estimates()
            outcome = Outcome(motion, stamps, estimates, witness.postures())
            if witness.finished or not outcome.postures:
                raise DeviceError("the live nodes gave no valid estimate. Try `make test`.")
            outcome.draw(args.output / "demo.png")
            print(
                f"\n{outcome.table()}\n\nPicture: {args.output / 'demo.png'}\n{_NEXT}", flush=True
            )
            if args.view:
                print("\nThe subject keeps moving for the browser. Ctrl-C ends it.", flush=True)
                running.remove(witness, player)
                running.add(Player, None, recording, Playback(loop=True), enable_rosout=False)
                running.spin()
    return 0


@contextmanager
def _estimator(flags: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "com_estimation", "run", *flags]
    command += [
        "--ros-args",
        "--log-level",
        "com_estimation:=fatal",
    ]  # that the data ends is no news
    with subprocess.Popen(command) as nodes:
        try:
            yield nodes
        finally:
            nodes.send_signal(signal.SIGINT)
            try:
                nodes.wait(10)
            except subprocess.TimeoutExpired:
                nodes.kill()
