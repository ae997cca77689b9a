"""Real ROS 2 for tests: a private domain, nodes as processes, and a probe node in this process.

from ros_harness import ros as ros  # the fixture; without ROS the import skips

def test_com(ros):
    com = ros.listen("/com_estimation/com", PointStamped)
    ros.command("run", "--mass=70", "--height=1.7")    # or ros.node("estimator", rig=path)
    ros.play(recording)
    ros.wait(lambda: len(com) > 100)

With ROS_AS_HUMBLE=1, the processes that it starts have only what Humble's rclpy has.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from com_estimation.core.errors import MissingExtraError
from com_estimation.nodes.domain import private_domain
from com_estimation.nodes.process import make_executor, require_ros, spin_briefly

try:
    require_ros()
except MissingExtraError as error:
    if os.environ.get("ROS_REQUIRED"):
        raise
    pytest.skip(str(error), allow_module_level=True)

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.replay import Outlets, messages

# Only a failing test waits this long.
DEADLINE_S = float(os.environ.get("ROS_TEST_DEADLINE_S", "180"))
HUMBLE = Path(__file__).with_name("humble")


def stamp_of(message):
    return message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec


class Heard:
    """The messages of a topic, as a growing list. `times` has each arrival's time.monotonic()."""

    def __init__(self, kind):
        self.kind, self.raw, self.times, self._decoded = kind, [], [], {}

    def add(self, raw):
        self.times.append(time.monotonic())
        self.raw.append(raw)

    def __len__(self):
        return len(self.raw)

    def __getitem__(self, which):
        which = range(len(self))[which]
        if isinstance(which, range):
            return [self[i] for i in which]
        if which not in self._decoded:
            self._decoded[which] = deserialize_message(self.raw[which], self.kind)
        return self._decoded[which]


class Child(subprocess.Popen):
    def __init__(self, command, log, env):
        self.log, self.expected_to_run = log, True
        with log.open("w") as file:
            super().__init__([str(word) for word in command], stdout=file, stderr=file, env=env)

    @property
    def output(self):
        return self.log.read_text()

    def stop(self, how=signal.SIGINT):
        """Return the exit status."""
        self.expected_to_run = False
        self.send_signal(how)
        return self.wait(DEADLINE_S)


class Ros:
    """`probe` is an rclpy node that spins in a thread; `env` is the children's environment."""

    def __init__(self, folder, env=None):
        self.folder, self.children, self._stack = folder, [], ExitStack()
        patch = self._stack.enter_context(pytest.MonkeyPatch.context())
        for name, value in (self._stack.enter_context(private_domain()) | (env or {})).items():
            patch.setenv(name, value)
        patch.setenv("ROS_LOG_DIR", str(folder))
        if os.environ.get("ROS_AS_HUMBLE") == "1":
            patch.setenv("PYTHONPATH", str(HUMBLE), prepend=os.pathsep)
        self.env = dict(os.environ)
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.probe = rclpy.create_node("probe", context=self.context)
        self._executor, self._done = make_executor(self.context), threading.Event()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self._executor.add_node(self.probe)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        self._outlets, self.diagnostic_arrays = {}, None

    def _spin(self):
        while not self._done.is_set():
            spin_briefly(self._executor)

    def start(self, *command):
        """Any process in this domain. It is killed when the test ends."""
        child = Child(command, self.folder / f"child{len(self.children)}.log", self.env)
        self.children.append(child)
        return child

    def command(self, *words):
        """`com-estimation WORDS`."""
        return self.start(sys.executable, "-m", "com_estimation", *words)

    def node(self, name, parameters=None, *ros_args, rig=None):
        """One node as a process, as a launch file starts it. Parameters have dotted names."""
        values = {**(parameters or {}), **({"rig": str(rig)} if rig else {})}
        words = [w for k, v in values.items() for w in ("-p", f"{k}:={json.dumps(v)}")]
        module = "com_estimation.nodes.process"
        return self.start(sys.executable, "-m", module, name, "--ros-args", *words, *ros_args)

    def listen(self, topic, kind, latched=False, reliable=True):
        heard, profile = Heard(kind), qos.profile(100_000, reliable, latched)
        heard.subscription = self.probe.create_subscription(
            kind, topic, heard.add, profile, raw=True
        )
        return heard

    def diagnostics(self):
        """The latest status of each name. The first call starts listening."""
        if self.diagnostic_arrays is None:
            self.diagnostic_arrays = self.listen("/diagnostics", DiagnosticArray)
        latest = {}
        for array in self.diagnostic_arrays[-20:]:
            if array.status:
                latest[array.status[0].name.split(":")[0]] = array.status
        return {status.name: status for statuses in latest.values() for status in statuses}

    def complaints(self):
        """The text of every current warning and error."""
        return " ".join(f"{s.name}: {s.message}" for s in self.diagnostics().values() if s.level[0])

    def connect(self, recording, subscribers=1, **options):
        """Advertise a recording's topics, and wait for that many subscribers on each.

        `options` are those of nodes.replay.Outlets. Topics that exist already are kept.
        """
        key = options.get("namespace", "")
        if key not in self._outlets:
            self._outlets[key] = Outlets(self.probe, **options)
        outlets = self._outlets[key]
        outlets.advertise(recording)
        self.wait(lambda: outlets.fewest_subscribers() >= subscribers, "subscribers")
        time.sleep(0.3)  # a subscriber learns of the match a moment later than the publisher
        outlets.publish_latched(recording)
        time.sleep(0.1)
        return outlets

    def play(self, recording, rate=1.0, subscribers=1, **options):
        """Connect, then publish every sample at `rate` times real time; 0 does not wait."""
        self.send(self.connect(recording, subscribers, **options), messages(recording), rate)

    def send(self, outlets, timed, rate=1.0):
        """Publish (time in ns, stream, bytes) items, such as those of nodes.replay.messages."""
        start = None
        for when, stream, raw in timed:
            start = start or (when, time.monotonic())
            if rate and (ahead := start[1] + (when - start[0]) / rate / 1e9 - time.monotonic()) > 0:
                time.sleep(ahead)
            outlets.publishers[stream].publish(raw)

    def call(self, service):
        """The response of a std_srvs/Trigger service."""
        client = self.probe.create_client(Trigger, service)
        self.wait(client.service_is_ready, service)
        time.sleep(0.2)  # the reply travels on a topic of its own, which matches later
        future = client.call_async(Trigger.Request())
        self.wait(future.done, f"the reply of {service}")
        return future.result()

    def wait(self, condition, what="the condition", deadline_s=DEADLINE_S):
        """Return the condition's first true value. Fails at once if a child has crashed."""
        end = time.monotonic() + deadline_s
        while not (value := condition()):
            crashed = [c for c in self.children if c.expected_to_run and c.poll()]
            if crashed or time.monotonic() > end:
                logs = "\n".join(f"--- {c.args}\n{c.output[-3000:]}" for c in self.children)
                cause = "a child failed" if crashed else "timed out"
                pytest.fail(f"{cause} waiting for {what}\n{logs}")
            time.sleep(0.02)
        return value

    def close(self):
        for child in self.children:
            if child.poll() is None:
                child.terminate()  # a clean exit frees Fast DDS's shared memory
        for child in self.children:
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.stop(signal.SIGKILL)
        self._done.set()
        self._thread.join(10)
        self._executor.shutdown()
        self.probe.destroy_node()
        self.context.try_shutdown()
        self._stack.close()


@pytest.fixture
def ros(tmp_path):
    with closing(Ros(tmp_path)) as harness:
        yield harness
    assert not [child.output for child in harness.children if "Traceback" in child.output]
