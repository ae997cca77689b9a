"""`run` in real time at high rates, with a subscriber to the state: samples lost, and CPU used."""

import time

import psutil
from _live import STATE, domain, table

# isort: split
from com_estimation.msg import BalanceState

from com_estimation.body.human import SEGMENTS
from com_estimation.nodes.runtime.replay import messages
from com_estimation.simulation import biped, sensors, standing, subjects

SECONDS = 10
HEADER = ["Work", "Messages a second", "Samples lost", "States received", "Cores"]


def suit():
    person = subjects.average_person()
    motion = standing.sway_and_squat(person.body, SECONDS, rate_hz=200)
    worn = {"errors": sensors.TYPICAL, "force_noise_n": 1.0, "rates_hz": {"wrench": 1000}}
    recording = sensors.record(motion, (*SEGMENTS, "left_sole"), sensors.TWO_PLATES, **worn)
    return recording, [f"--mass={person.subject.mass}", f"--height={person.subject.height}"]


def humanoid():
    return biped.bobbing(SECONDS, 1000)[1], ["--rig", biped.RIG]


def measure(recording, flags, more_outputs=None):
    timed, rows = list(messages(recording)), len(recording.blocks[0].stamps)
    with domain() as ros:
        states = ros.listen(STATE, BalanceState)
        for topic, kind in (more_outputs or {}).items():
            ros.listen(topic, kind)
        ros.diagnostics()
        nodes = psutil.Process(ros.command("run", *flags).pid)
        outlets = ros.connect(recording)
        cpu, start = sum(nodes.cpu_times()[:2]), time.monotonic()
        ros.send(outlets, timed)
        sending_s = time.monotonic() - start
        ros.wait(lambda: states and not states[-1].com_valid and "stopped" in ros.complaints())
        cores = (sum(nodes.cpu_times()[:2]) - cpu) / SECONDS
        time.sleep(1.5)  # for the next diagnostics
        figures = [item for status in ros.diagnostics().values() for item in status.values]
        received = sum(int(item.value) for item in figures if item.key == "samples")
        answered = len({raw[4:12] for raw in states.raw})
    rate = len(timed) / sending_s
    return f"{rate:.0f}", len(timed) - received, f"{answered} of {rows}", f"{cores:.2f}"


if __name__ == "__main__":
    cases = {"Humanoid at 1 kHz": humanoid, "17 IMUs at 200 Hz, two plates at 1 kHz": suit}
    table(HEADER, [[label, *measure(*case())] for label, case in cases.items()])
