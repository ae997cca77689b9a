"""Entry point: picks the subcommand, and turns a user's mistake into one message."""

import argparse
import importlib
import logging
import pkgutil
import signal
import sys
from collections.abc import Sequence

from com_estimation import __version__
from com_estimation.cli import commands
from com_estimation.core.errors import ComEstimationError


def _parser(wanted: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="com-estimation",
        description="Centre of mass, centre of pressure and capture point, live or from a file.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:  # import no more than is needed
        module = importlib.import_module(f"{commands.__name__}.{name}")
        summary = (module.__doc__ or "").splitlines()[0]
        subparser = subparsers.add_parser(str(name), help=summary, description=module.__doc__)
        module.configure(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    logging.addLevelName(logging.WARNING, "warning")
    logging.basicConfig(format="%(levelname)s: %(message)s")
    if argv is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files go
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, signal.default_int_handler)  # but not under nohup
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        return int(args.run(args) or 0)
    except ComEstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
