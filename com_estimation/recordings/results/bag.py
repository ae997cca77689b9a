"""Writes estimates into a bag, as the live nodes would have published them."""

from rosbags.typesys import get_types_from_msg

from com_estimation.body.tree import Body
from com_estimation.core.share import share
from com_estimation.core.sweep import Sweep
from com_estimation.recordings.bags.writer import BagWriter, Rows
from com_estimation.rig.ros import Ros
from com_estimation.wire.outputs import POINTS, OutputEncoder
from com_estimation.wire.robot import ROBOT_TOPICS, RobotEncoder

_STATE, _POINT = "com_estimation/msg/BalanceState", "geometry_msgs/msg/PointStamped"


class ResultBag:
    def __init__(self, bag: BagWriter, ros: Ros, robot: Body | None = None) -> None:
        self._bag, self._encoder = bag, OutputEncoder(ros.world_frame, ros.tf_prefix)
        self._robot = RobotEncoder(ros, robot) if robot else None
        for name in ("BalanceState", "FootContacts", "CentroidalMomentum"):
            definition = (share("msg") / f"{name}.msg").read_text(encoding="utf-8")
            bag.store.register(get_types_from_msg(definition, f"com_estimation/msg/{name}"))

    def add(self, sweep: Sweep) -> None:
        """A state for every row; a point and its frame only while it is valid."""
        encoder, stamps = self._encoder, sweep.stamps
        rows = list(zip(stamps.tolist(), sweep.out.tolist(), strict=True))
        states = [encoder.state(*row) for row in rows]
        topics: list[Rows] = [("/com_estimation/state", _STATE, stamps, states)]
        for name, (start, flag) in POINTS.items():
            points = [encoder.point(stamp, row, start) for stamp, row in rows if row[flag]]
            valid = sweep.out[:, flag] != 0
            topics.append((f"/com_estimation/{name}", _POINT, stamps[valid], points))
        frames = [encoder.transforms(*row) for row in rows]
        framed = stamps[[frame is not None for frame in frames]]
        topics.append(("/tf", "tf2_msgs/msg/TFMessage", framed, list(filter(None, frames))))
        for name, (message_type, extra) in ROBOT_TOPICS.items():
            if self._robot and extra in sweep.extras:
                values = zip(rows, sweep.extras[extra].tolist(), strict=True)
                sent = [self._robot.encode(name, *row, numbers) for row, numbers in values]
                times = stamps[[message is not None for message in sent]]
                topics.append(
                    (f"/com_estimation/{name}", message_type, times, list(filter(None, sent)))
                )
        self._bag.write(topics)
