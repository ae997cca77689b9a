"""Builds the body that a rig describes."""

from collections.abc import Sequence
from dataclasses import replace

from com_estimation.body.exoskeleton import wear
from com_estimation.body.feet import find_soles
from com_estimation.body.human import generate_human
from com_estimation.body.tree import Body
from com_estimation.body.urdf import load_urdf, parse_urdf, unpinned
from com_estimation.core.errors import RigError
from com_estimation.rig.schema import Rig


def build_body(rig: Rig, description: str | None = None, force_frames: Sequence[str] = ()) -> Body:
    """The rig's URDF, else `description`, else a generated human; or a human wearing that URDF.

    `force_frames` are the frames of the force sensors; those that are links mark the feet.
    """
    device = parse_urdf(description) if description and not rig.urdf else None
    if rig.urdf:
        device = load_urdf(rig.urdf, rig.xacro_args)
    if rig.exoskeleton.attach or rig.exoskeleton.couple:
        if device is None:
            raise RigError("the rig has an exoskeleton but no URDF. Give --urdf.")
        return wear(generate_human(rig.subject), device, rig.exoskeleton)
    if device is None:
        return generate_human(rig.subject)
    if device.is_person:
        return device
    device = unpinned(device) if rig.floating_base else device
    return replace(device, soles=find_soles(device, rig.feet, force_frames))
