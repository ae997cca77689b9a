"""Real body-worn IMUs and plates, through the live nodes."""

import json

import numpy as np
from ros_harness import ros as ros
from ros_harness import stamp_of

# isort: split
from com_estimation.msg import BalanceState
from live_cases import PATIENT, flags, fresh, reached, xyz

from com_estimation.cli.main import main


def test_a_real_walk_gives_the_offline_numbers(ros, shared, tmp_path):
    trial = shared / "worn/treadmill_1"
    about = json.loads((trial / "about.json").read_text())
    options = [f"--rig={trial / 'rig.yaml'}", *(f"--{k}={about[k]}" for k in ("mass", "height"))]
    states = ros.listen("/com_estimation/state", BalanceState)
    nodes = ros.command("run", *options, *flags(PATIENT))
    ros.wait(lambda: "ready" in nodes.output and states.subscription.get_publisher_count())
    player = ros.command("play", trial / "bag", "--wait=180")
    assert main(["estimate", str(trial / "bag"), f"-o{tmp_path}", "--no-plot", *options]) == 0
    reached(ros, states, 10.0)
    assert player.wait(60) == 0

    table = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True)[:1000]
    live = fresh(states)[:1000]
    np.testing.assert_allclose([stamp_of(s) / 1e9 for s in live], table["time"], rtol=0, atol=1e-6)
    offline = np.column_stack([table[c] for c in ("com_x", "com_y", "com_z", "capture_x")])
    ours = [(*xyz(state.com), state.capture_point.x) for state in live]
    np.testing.assert_allclose(ours[100:], offline[100:], rtol=0, atol=2e-6)
