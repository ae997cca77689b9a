"""A DDS domain of one's own on this machine, so that simulated data reaches no real robot."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from com_estimation.core.errors import DeviceError


def _bound(port: int) -> socket.socket | None:
    holder = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        holder.bind(("127.0.0.1", port))
    except OSError:
        holder.close()
        return None
    return holder


@contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """Yield the environment variables of an unused domain that is confined to this machine.

    Domain d owns 250 UDP ports from 7400 + 250 d. Its participants take them from the tenth on;
    the fifth, which DDS leaves alone, serves as the lock.
    """
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        raise DeviceError(
            "under zenoh, its router decides where simulated data goes, so it cannot be kept on "
            "this machine. Run this command with RMW_IMPLEMENTATION=rmw_fastrtps_cpp."
        )
    for domain in random.SystemRandom().sample(range(20, 101), 81):
        first = 7400 + 250 * domain
        probes = [_bound(first + offset) for offset in range(10, 26, 2)]
        for probe in filter(None, probes):
            probe.close()
        if all(probes) and (lock := _bound(first + 5)):
            with lock:
                yield {
                    "ROS_DOMAIN_ID": str(domain),
                    "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                    "ROS_STATIC_PEERS": "",
                    "ROS_DISCOVERY_SERVER": "",
                    **_before_iron(),
                }
            return
    raise DeviceError("every DDS domain from 20 to 100 is in use here. Stop some ROS processes.")


def _before_iron() -> dict[str, str]:
    return {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
