"""Imports point one way, and only the nodes know ROS."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "com_estimation"
LAYERS = (
    "core",
    "rig",
    "filters",
    "body",
    "wire",
    "drivers recordings",
    "inputs",
    "estimators fusion",
    "balance",
    "pipeline",
    "calibration simulation",
    "evaluation",
    "training",
    "nodes",
    "cli __main__",
)
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}
ROS = ("rclpy", "rcl_interfaces", "builtin_interfaces", "launch", "launch_ros", "std_srvs")


def imports():
    """The file, its layer and the dotted name of every import, those inside functions too."""
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                start = [*parts[: -node.level]] if node.level else []
                module = ".".join(filter(None, [*start, node.module]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from ((file, parts[1], name.split(".")) for name in names)


def test_every_folder_has_a_layer():
    folders = {file.parent.name for file in PACKAGE.glob("*/__init__.py")}
    assert folders == set(RANK) - {"__main__"}


def test_imports_point_to_lower_layers():
    wrong = [
        f"{file}: {'.'.join(name)}"
        for file, layer, name in imports()
        if name[0] == PACKAGE.name and len(name) > 1 and name[1] in RANK
        if RANK[name[1]] > RANK[layer]
    ]
    assert not wrong


def test_only_nodes_import_ros():
    wrong = [
        f"{file}: {'.'.join(name)}"
        for file, layer, name in imports()
        if name[0] in ROS or name[0].endswith("_msgs") or name[:2] == [PACKAGE.name, "msg"]
        if layer != "nodes"
    ]
    assert not wrong


def without_ros(*words):
    code = "import sys; sys.modules['rclpy'] = None; import com_estimation.cli.main as m; "
    command = [sys.executable, "-c", code + "sys.exit(m.main())", *words]
    return subprocess.run(command, capture_output=True, text=True)


def test_every_command_loads_without_ros():
    assert "estimate" in without_ros("--help").stdout


def test_a_live_command_without_ros_says_how_to_get_it():
    done = without_ros("run")
    assert done.returncode == 2
    assert "make setup" in done.stderr
    assert "Traceback" not in done.stderr
