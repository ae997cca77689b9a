"""The rig as ROS parameters, under the dotted names of its declaration."""

from collections.abc import Collection, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from com_estimation.rig.declare import Spec, declared, describe_range, flatten
from com_estimation.rig.schema import Rig, load_rig, override

_GENERAL = ("rig", "use_sim_time", "qos_overrides", "start_type_description_service")


def read_rig(node: Node, rig: Rig | None, own: Collection[str]) -> Rig:
    """`rig`, or the file in the parameter `rig`, with the node's parameters laid over it."""
    given = {name: _plain(p.value) for name, p in node._parameter_overrides.items()}
    values = {name: value for name, value in given.items() if name.split(".")[0] in declared(Rig)}
    rig = override(rig, values) if rig else load_rig(given.get("rig") or None, values)
    for name in given.keys() - values.keys():
        if name.split(".")[0] not in (*_GENERAL, *own):
            node.get_logger().warning(
                f"{name} is ignored: parameters are named as in subject.mass."
            )
    _declare(node, rig, given)
    return rig


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value  # arrays come as array.array


def _declare(node: Node, rig: Rig, given: Mapping[str, Any]) -> None:
    """Show the values in force. They are read-only: an estimator's state depends on them."""
    entries: list[Any] = [("rig", str(given.get("rig", "")), _descriptor(Spec("The rig file.")))]
    for name, value, _, spec in flatten(rig):
        plain = list(value) if isinstance(value, tuple) else value
        entries.append((name, None if plain == [] else plain, _descriptor(spec)))
    node.declare_parameters("", entries, ignore_override=True)


def _descriptor(spec: Spec) -> ParameterDescriptor:
    if spec.choices:
        limits = f"one of {', '.join(map(str, spec.choices))}"
    else:
        limits = spec.unit if spec.low is None and spec.high is None else describe_range(spec)
    return ParameterDescriptor(
        description=spec.doc, additional_constraints=limits, read_only=True, dynamic_typing=True
    )
