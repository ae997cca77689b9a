"""Find how the sensors are strapped on and where this subject's mass lies.

For the mounts, ten seconds of straight walking are enough. For the rest, open with a few seconds
of quiet standing on the plates, squat once, and move freely for half a minute or more.
"""

import argparse
from pathlib import Path

from com_estimation.cli.inputs import add_recording_options, recording_from
from com_estimation.cli.options import add_body_options, rig_from


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        nargs="+",
        metavar="RECORDING",
        help="a bag, a lab file or a folder of them; join the files of one trial with commas",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the calibration, YAML"
    )
    add_body_options(parser)
    add_recording_options(parser)


def run(args: argparse.Namespace) -> None:
    from com_estimation.calibration.procedure import calibrate
    from com_estimation.calibration.report import summary
    from com_estimation.pipeline.offline import with_adopted_topics
    from com_estimation.rig.calibration import check_replaceable, save_calibration

    rig = rig_from(args)
    check_replaceable(args.output)
    trials = [[text] if Path(text).exists() else text.split(",") for text in args.recording]
    recordings = [recording_from(args, paths, rig) for paths in trials]
    calibration = calibrate(recordings, with_adopted_topics(rig, recordings[0]))
    save_calibration(calibration, args.output)
    print(f"{summary(calibration)}\nwrote {args.output}; use it with --calibration")
