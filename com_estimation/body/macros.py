"""Expands xacro, with or without a ROS installation."""

import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path

from com_estimation.core.errors import BodyError


def expand_xacro(text: str, path: Path, args: Mapping[str, str] | None = None) -> str:
    """`$(find pkg)` is an installed package, else the package or a folder that holds the file."""
    import xacro
    from xacro import substitution_args

    path = path.absolute()
    failures: list[Exception] = []
    original = substitution_args._eval_find
    try:
        for guess in (*path.parents[1:2], path.parent, *path.parents[2:4]):
            substitution_args._eval_find = lambda name, guess=guess: str(_find(name, path) or guess)
            try:
                xacro.init_stacks(str(path))
                document = xacro.parse(text.lstrip())
                xacro.process_doc(document, mappings=dict(args or {}))
                return str(document.toxml())
            except Exception as error:  # xacro passes on whatever an expression raises
                failures.append(error)
    finally:
        substitution_args._eval_find = original
    cause = " ".join(str(failures[0]).split())
    remedy = "Source the workspace that holds its packages, or give the expanded URDF."
    if missing := re.search(r"Undefined substitution argument (\S+)", cause):
        remedy = f"Give it in the rig: xacro_args: {{{missing[1]}: <value>}}."
    raise BodyError(f"xacro cannot expand {path}: {cause}. {remedy}")


def _find(package: str, file: Path) -> Path | None:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (installed := Path(prefix, "share", package)).is_dir():
            return installed
    for folder in file.parents:
        manifest = folder / "package.xml"
        if manifest.is_file() and ET.parse(manifest).findtext("name", "").strip() == package:
            return folder
        if (folder / package / "package.xml").is_file():
            return folder / package
    return None
