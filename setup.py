"""The pip package, which needs no ROS. colcon builds from CMakeLists.txt instead."""

import re
import shutil
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
EXTRAS = {
    "files": ["h5py", "openpyxl", "pyxdf"],
    "drivers": ["pylsl>=1.18.6", "pyserial>=3.5", "qtm-rt>=3.1", "smbus2>=0.4.1"],
    "train": ["torch", "dask[distributed]"],
    "dask": ["dask[distributed]"],
    "view": ["viser"],
    "example": ["mujoco"],
}
TEST_TOOLS = [
    "hypothesis",
    "mcap",
    "mypy",
    "onnx",
    "onnxruntime",
    "pandas",
    "pin",
    "playwright",
    "psutil",
    "pytest",
    "pytest-timeout",
    "pytest-xdist",
    "ruff",
    "scikit-learn",
    "setuptools>=70.1,<80",  # builds wheels by itself from 70.1; colcon refuses 80
    "statsmodels",
    "types-PyYAML",
]


class BuildWithShare(build_py):
    """Also copies the ROS data folders to where com_estimation/core/share.py looks."""

    def run(self):
        super().run()
        if not getattr(self, "editable_mode", False):
            for folder in ("config", "launch", "msg"):
                shutil.copytree(
                    ROOT / folder,
                    Path(self.build_lib, "com_estimation", "share", folder),
                    ignore=shutil.ignore_patterns("__pycache__"),
                    dirs_exist_ok=True,
                )


def text(name):
    return (ROOT / name).read_text(encoding="utf-8") if (ROOT / name).exists() else ""


setup(
    name="com_estimation",
    version=re.search(r'__version__ = "(.+)"', text("com_estimation/__init__.py"))[1],
    description="Centre of mass, centre of pressure and capture point for exoskeletons and robots",
    long_description=text("README.md"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["com_estimation", "com_estimation.*"]),
    package_data={"": ["**/*"]},
    exclude_package_data={"": ["*.pyc", "*.nbi", "*.nbc"]},
    cmdclass={"build_py": BuildWithShare},
    entry_points={"console_scripts": ["com-estimation = com_estimation.cli.main:main"]},
    install_requires=[
        "backports.zstd>=1.0; python_version < '3.14'",
        "c3d>=0.6,<0.7",
        "ezc3d>=1.5.16; platform_machine != 'aarch64'",  # a second C3D parser, with no wheel there
        "lz4>=4.0",
        "matplotlib>=3.6",
        "numba>=0.58.1",
        "numpy>=1.26",
        "PyWavelets>=1.2",
        "PyYAML>=6.0",
        "rosbags>=0.11",
        "scipy>=1.11.1",
        "tqdm>=4.60",
        "transforms3d>=0.4.2",
        "vqf>=2.0",
        "xacro>=2.1",
    ],
    extras_require={
        **EXTRAS,
        "test": TEST_TOOLS + [name for names in EXTRAS.values() for name in names],
    },
)
