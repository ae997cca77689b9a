"""Takes from rclpy what Humble's lacks, in every process that has this folder on its PYTHONPATH.

The lists are the public names of Jazzy's rclpy 7.1 that Humble's 3.3.15 does not have, less those
that only annotate types. rclpy itself may go on using them. What runs is still Jazzy's code.
"""

import functools
import importlib
import inspect
import os
import sys

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble's messages always refuse an int for a float

MODULES = """clock_type destroyable event_handler experimental logging_service parameter_client
    parameter_event_handler service_introspection type_description_service type_hash"""
NAMES = {
    "client:Client": "configure_introspection logger_name service_name",
    "context:Context": "__enter__ __exit__",
    "executors:Executor": "__enter__ __exit__",
    "logging": "get_logger_level",
    "node:Node": """add_post_set_parameters_callback add_pre_set_parameters_callback count_clients
        count_services get_fully_qualified_node_names list_parameters wait_for_node
        remove_post_set_parameters_callback remove_pre_set_parameters_callback""",
    "parameter": "get_parameter_value parameter_dict_from_yaml_file",
    "publisher:Publisher": "logger_name",
    "qos": """DeadlineBestAvailable LivelinessLeaseDurationeBestAvailable
        qos_profile_best_available qos_profile_default""",
    "qos:DurabilityPolicy": "BEST_AVAILABLE",
    "qos:LivelinessPolicy": "BEST_AVAILABLE",
    "qos:QoSPresetProfiles": "BEST_AVAILABLE DEFAULT",
    "qos:ReliabilityPolicy": "BEST_AVAILABLE",
    "service:Service": "configure_introspection logger_name service_name",
    "subscription:Subscription": "CallbackType get_publisher_count logger_name",
    "task": "FutureState",
    "task:Future": "remove_done_callback",
    "time": "ClockType",
    "topic_endpoint_info:TopicEndpointInfo": "topic_type_hash",
}
ARGUMENTS = {
    ("", "create_node"): "enable_logger_service",
    ("client:Client", "call"): "timeout_sec",
    ("event_handler:PublisherEventCallbacks", "__init__"): "incompatible_type matched",
    ("event_handler:SubscriptionEventCallbacks", "__init__"): "incompatible_type matched",
    ("logging", "set_logger_level"): "detailed_error",
    ("node:Node", "__init__"): "enable_logger_service",
    ("node:Node", "create_timer"): "autostart",
}


def find(path):
    module, _, name = path.partition(":")
    found = importlib.import_module(f"rclpy.{module}".rstrip("."))
    return getattr(found, name) if name else found


def is_rclpy():
    """Whether the caller's caller is."""
    return sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] == "rclpy"


class Hidden:
    """A class's attribute that only rclpy can see."""

    def __init__(self, name, value):
        self.name, self.value = name, value

    def __get__(self, instance, owner):
        if not is_rclpy():
            raise AttributeError(f"Humble's {owner.__name__} has no {self.name}")
        return self.value.__get__(instance, owner) if hasattr(self.value, "__get__") else self.value

    def __set__(self, instance, value):
        self.value.__set__(instance, value)


def hide(owner, name):
    if inspect.ismodule(owner):  # its own functions keep it, in the module that they came from
        copy = sys.modules[owner.__name__]
        if copy is owner:
            copy = sys.modules[owner.__name__] = type(owner)(owner.__name__)
            vars(copy).update(vars(owner))
            setattr(find(""), owner.__name__.partition(".")[2], copy)
        delattr(copy, name)
    elif name in getattr(owner, "_member_map_", ()):
        del owner._member_map_[name]
        if name in vars(owner):
            type.__delattr__(owner, name)
    elif name.startswith("__"):
        delattr(owner, name)
    else:
        setattr(owner, name, Hidden(name, vars(owner)[name]))


def refuse(owner, name, is_wrong):
    function = getattr(owner, name)
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args, **options):
        if not is_rclpy() and is_wrong(signature.bind(*args, **options).arguments):
            raise TypeError(f"Humble's {function.__qualname__} does not take these arguments")
        return function(*args, **options)

    setattr(owner, name, checked)


def wants_message_info(arguments):
    try:
        inspect.signature(arguments["callback"]).bind("the message")
    except TypeError:
        return True
    return False


def become_humble():
    owners = {path: find(path) for path in NAMES}
    for (path, name), new in ARGUMENTS.items():
        refuse(find(path), name, set(new.split()).intersection)
    refuse(find("node:Node"), "create_subscription", wants_message_info)
    for path, names in NAMES.items():
        for name in names.split():
            hide(owners[path], name)
    sys.modules["rclpy.qos_event"] = find("event_handler")  # under its old name
    for module in MODULES.split():
        sys.modules[f"rclpy.{module}"] = None
        vars(find("")).pop(module, None)


if os.path.exists(os.path.join(os.path.dirname(find("").__file__), "event_handler.py")):
    become_humble()  # else this is Humble
