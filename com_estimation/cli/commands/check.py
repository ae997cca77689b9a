"""Show each sensor's rate, jitter, gaps and clock offset, and the rig lines that mend mistakes.

Without a recording it listens to the live topics. The exit status is 1 if it finds a mistake.
"""

import argparse

from com_estimation.cli.inputs import add_recording_options, recording_from
from com_estimation.cli.live import add_ros_options, ros_args_from
from com_estimation.cli.options import add_body_options, rig_from
from com_estimation.core.errors import RigError, SensorError

_LIVE_S, _RECORDED_S, _MOST_S = 5.0, 60.0, 600.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", nargs="*", metavar="RECORDING", help="a bag, or lab files")
    parser.add_argument(
        "--seconds",
        type=float,
        help=f"how long to listen (default {_LIVE_S:g}), or how much of a recording's start to "
        f"search for mistakes (default {_RECORDED_S:g})",
    )
    parser.add_argument("--calibration", metavar="FILE", help="what `calibrate` wrote")
    add_body_options(parser)
    add_recording_options(parser)
    add_ros_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.seconds is not None and not 1 <= args.seconds <= _MOST_S:
        raise RigError(f"--seconds is {args.seconds:g}. Give 1 to {_MOST_S:g}.")
    rig, namespace = rig_from(args), args.namespace or ""
    if args.recording:
        from com_estimation.recordings.bags.reader import Bag

        seconds = args.seconds or _RECORDED_S
        recording = recording_from(args, args.recording, rig)
        offsets = recording.clock_offsets() if isinstance(recording, Bag) else {}
    else:
        from com_estimation.nodes.process import node_class, process

        with process(ros_args_from(args)) as running:
            seconds = args.seconds or _LIVE_S
            listener = running.add(node_class("listener"), rig, seconds, namespace=args.namespace)
            running.spin()
            recording, offsets = listener.result()
            rig, namespace = listener.rig, listener.get_namespace()
        if not recording.streams:
            raise SensorError(
                "no sensor topic is published. Start the drivers (`com-estimation run --rig FILE` "
                "starts a rig's), check ROS_DOMAIN_ID, or give a recording."
            )
    from com_estimation.evaluation.check.procedure import check
    from com_estimation.pipeline.offline import with_adopted_topics

    rig = with_adopted_topics(rig, recording, namespace)
    report = check(recording, rig, offsets, seconds, namespace)
    print(report)
    return 0 if report.passed else 1
