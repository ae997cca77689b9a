"""What the launch files share: their arguments, and one process for each node of the plan."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from com_estimation.core.errors import RigError
from com_estimation.core.share import share
from com_estimation.nodes.runtime.plan import plan
from com_estimation.rig.declare import flatten
from com_estimation.rig.schema import load_rig

_PACKAGE = "com_estimation"
_FIRST_START_S = 600.0  # the estimators may have to be compiled
_ROSBAG2_DELAY_S = "8"  # it cannot wait for subscribers, so it waits for the nodes to start

# Arguments that override the rig parameter beside them.
_OVERRIDES = {
    "mass": "subject.mass",
    "height": "subject.height",
    "sex": "subject.sex",
    "urdf": "urdf",
    "calibration": "calibration",
    "method": "method",
    "tf_prefix": "ros.tf_prefix",
}
_SWITCHES = {
    "use_sim_time": "Follow /clock.",
    "respawn": "Start a node again when it dies.",
    "rviz": "Also start RViz.",
    "view": "Also serve the browser view.",
}


def describe(rig: str = "", replay: bool = False) -> LaunchDescription:
    """`rig` is the default rig's name in config/. With `replay`, a bag replaces the drivers."""
    default = str(share("config") / rig) if rig else ""
    arguments = [
        DeclareLaunchArgument("rig", default_value=default, description="The rig file."),
        DeclareLaunchArgument("namespace", default_value="", description="Of nodes and topics."),
        *(
            DeclareLaunchArgument(name, default_value="", description=f"Overrides {parameter}.")
            for name, parameter in _OVERRIDES.items()
        ),
        *(
            _switch(name, text, replay and name == "use_sim_time")
            for name, text in _SWITCHES.items()
        ),
    ]
    if replay:
        arguments += [
            DeclareLaunchArgument("bag", description="A bag or a lab file."),
            DeclareLaunchArgument("speed", default_value="1.0", description="Times real time."),
            _switch("loop", "Start again at the end."),
            DeclareLaunchArgument(
                "player",
                default_value="auto",
                choices=["auto", "own"],
                description="auto takes rosbag2 if it is installed and can play the bag.",
            ),
        ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_processes, args=[replay])])


def _switch(name: str, description: str, default: bool = False) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(
        name,
        default_value=str(default).lower(),
        choices=["true", "false", "True", "False"],
        description=description,
    )


def _processes(context: LaunchContext, replay: bool) -> list[Any]:
    given = context.launch_configurations
    on = {name: given.get(name, "").lower() == "true" for name in (*_SWITCHES, "loop")}
    overrides = {parameter: given[name] for name, parameter in _OVERRIDES.items() if given[name]}
    overrides |= {"view.enabled": True} if on["view"] else {}
    rig = load_rig(given["rig"] or None, overrides)  # a mistake ends the launch with one message
    values = {name: value for name, value, _, _ in flatten(rig) if name in overrides}
    values |= {"rig": str(Path(given["rig"]).expanduser().absolute())} if given["rig"] else {}
    common = {"namespace": given["namespace"], "output": "screen"}
    actions = [
        Node(
            package=_PACKAGE,
            executable=name,
            parameters=_typed({**values, "use_sim_time": on["use_sim_time"]}),
            respawn=on["respawn"],
            respawn_delay=0.5,
            **common,
        )
        for name in plan(rig)
        if not (replay and name.endswith("_driver"))
    ]
    if on["rviz"]:
        settings = ["-d", str(share("config") / "balance.rviz"), "-f", rig.ros.world_frame]
        clock = [{"use_sim_time": on["use_sim_time"]}]
        actions.append(
            Node(
                package="rviz2", executable="rviz2", arguments=settings, parameters=clock, **common
            )
        )
    if replay:
        actions.append(_player(given, on, common))
    return actions


def _player(given: dict[str, str], on: dict[str, bool], common: dict[str, str]) -> Any:
    bag = Path(given["bag"]).expanduser().absolute()
    if not bag.exists():
        raise RigError(f"bag:={given['bag']} does not exist. Check the path.")
    end = None if on["rviz"] or on["view"] else [Shutdown(reason="the bag has ended")]
    playable = (bag / "metadata.yaml").exists() and not given["namespace"].strip("/")
    if given["player"] == "auto" and playable and find_spec("ros2bag"):
        command = ["ros2", "bag", "play", str(bag), "--rate", given["speed"]]
        command += ["--delay", _ROSBAG2_DELAY_S, *["--loop"] * on["loop"]]
        command += ["--clock", "200"] * on["use_sim_time"]
        return ExecuteProcess(cmd=command, output="screen", on_exit=end)
    values = {"bag": str(bag), "speed": given["speed"], "loop": on["loop"]}
    parameters = _typed({**values, "clock": on["use_sim_time"], "wait_s": _FIRST_START_S})
    return Node(package=_PACKAGE, executable="player", parameters=parameters, on_exit=end, **common)


def _typed(values: dict[str, Any]) -> list[dict[str, ParameterValue]]:
    """Without a type, launch would read a path such as `2024` or `a: b` as YAML."""
    return [{name: ParameterValue(v, value_type=type(v)) for name, v in values.items()}]
