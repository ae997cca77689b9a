"""Run the live nodes that a rig calls for in one process, until Ctrl-C.

ROS's own options go last, as in: --ros-args -r __ns:=/left -p use_sim_time:=true
"""

import argparse
from contextlib import suppress

from com_estimation.cli.live import add_ros_options, ros_args_from
from com_estimation.cli.options import add_body_options, add_method_options, rig_from
from com_estimation.rig.schema import override


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--view", action="store_true", help="also serve the view for a browser")
    add_body_options(parser)
    add_method_options(parser)
    add_ros_options(parser).add_argument(
        "--use-sim-time", action="store_true", help="follow /clock"
    )


def run(args: argparse.Namespace) -> None:
    from com_estimation.nodes.process import node_class, process
    from com_estimation.nodes.runtime.plan import plan

    rig = override(rig_from(args), {"view.enabled": True} if args.view else {})
    ros_args = ros_args_from(args, *["-p", "use_sim_time:=true"] * args.use_sim_time)
    with suppress(KeyboardInterrupt), process(ros_args) as running:
        first, *others = plan(rig)
        estimator = running.add(node_class(first), rig, namespace=args.namespace)
        for name in others:  # the node of the estimator's own method takes its results
            shared = {"shared": estimator.inputs} if name == estimator.rig.method else {}
            running.add(node_class(name), rig, namespace=args.namespace, **shared)
        running.spin()
