import pytest

from com_estimation.core.errors import DeviceError
from com_estimation.nodes.domain import private_domain


def test_zenoh_cannot_be_confined_and_is_refused(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    with pytest.raises(DeviceError, match="RMW_IMPLEMENTATION=rmw_fastrtps_cpp"), private_domain():
        pass


@pytest.mark.parametrize(("distro", "is_needed"), [("humble", True), ("jazzy", False)])
def test_humble_is_confined_by_its_own_variable(monkeypatch, distro, is_needed):
    monkeypatch.setenv("ROS_DISTRO", distro)
    with private_domain() as variables:
        assert ("ROS_LOCALHOST_ONLY" in variables) == is_needed
