"""Two network namespaces joined by one cable, and by nothing else. Needs root, ip and nft."""

import ctypes
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

_CLONE_NEWNET = 0x40000000
# Shared memory would get round the cable.
DDS = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


def available():
    tools = all(map(shutil.which, ("ip", "nft", "unshare")))
    return tools and not subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode


def _run(line, text=None):
    subprocess.run(line.split(), input=text, text=True, check=True)


def _enter(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class TwoHosts(ExitStack):
    def __enter__(self):
        self.names = {host: f"com-{os.getpid()}-{host}" for host in ("robot", "desk")}
        for name in self.names.values():
            _run(f"ip netns add {name}")
            self.callback(_run, f"ip netns delete {name}")
        robot, desk = self.names.values()
        _run(f"ip -n {robot} link add cable type veth peer name cable netns {desk}")
        for number, name in enumerate(self.names.values(), 1):
            _run(f"ip -n {name} address add 10.77.0.{number}/24 dev cable")
            _run(f"ip -n {name} link set lo up")
            _run(f"ip -n {name} link set cable up")
            _run(f"ip -n {name} route add 224.0.0.0/4 dev cable")
        return self

    @contextmanager
    def on(self, host):
        """Sockets, threads and processes that this thread makes meanwhile are on that host."""
        with (
            open("/proc/thread-self/ns/net") as here,
            open(f"/run/netns/{self.names[host]}") as there,
        ):
            _enter(there)
            try:
                yield
            finally:
                _enter(here)

    def lose(self, percent):
        """Drop that share of the packets in each direction; 100 cuts the cable."""
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rule = f'iifname "cable" {chance} drop;' if percent else ""
        chain = f"chain in {{ type filter hook input priority 0; {rule} }}"
        for name in self.names.values():
            _run(
                f"ip netns exec {name} nft -f -",
                f"flush ruleset\ntable inet loss {{\n{chain}\n}}\n",
            )
