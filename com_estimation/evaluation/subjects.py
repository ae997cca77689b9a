"""Subject folders: a recording, its reference, and what is known of the person."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from com_estimation.core.errors import RecordingError, RigError
from com_estimation.evaluation.reference import MARKER_SUFFIXES, MARKERS, read_about
from com_estimation.evaluation.trial import Trial
from com_estimation.recordings.bags.reader import is_bag
from com_estimation.rig.schema import load_rig, override

REFERENCE, ABOUT, LABELS, RIG = "reference.csv", "about.json", "transitions.csv", "rig.yaml"
_OWN_FILES = {"urdf": "robot.urdf", "calibration": "calibration.yaml"}
_NOT_RECORDINGS = (".md", ".pdf", ".json", ".yaml", ".urdf", ".png", ".jpg", ".html")


def is_subject(folder: Path, reference: Path) -> bool:
    if str(reference) == MARKERS:
        return any(file.suffix.lower() in MARKER_SUFFIXES for file in folder.glob("*"))
    own = not reference.is_absolute() and len(reference.parts) == 1
    return any((folder / name).is_file() for name in (ABOUT, reference if own else REFERENCE))


def subjects_in(folder: Path, reference: Path, output: Path) -> list[Path]:
    """The subfolders of a folder of subjects; none if it is something else."""
    if not folder.is_dir() or is_subject(folder, reference):
        return []
    try:
        children = sorted(c for c in folder.iterdir() if c.is_dir() and c.name[0] != ".")
        children = [child for child in children if child.resolve() != output.resolve()]
        return children if any(is_subject(child, reference) for child in children) else []
    except OSError as cause:
        raise RecordingError(f"cannot read {folder}: {cause.strerror}. Check the path.") from cause


def subject_trial(folder: Path, common: Trial, flags: Mapping[str, Any]) -> Trial:
    """`common` with this subject's files and facts, which go before the common ones.

    `flags` are the rig parameters of the command line; they also apply to a subject's own rig.
    """
    reference = common.reference if str(common.reference) == MARKERS else folder / common.reference
    if str(reference) != MARKERS and not reference.is_file():
        raise RecordingError(f"{folder} has no {common.reference}. Add it, or give --reference.")
    about = read_about(folder / ABOUT)
    facts = {f"subject.{key}": about[key] for key in ("mass", "height", "sex") if key in about}
    facts |= {
        key: str(folder / name) for key, name in _OWN_FILES.items() if (folder / name).exists()
    }
    rig = load_rig(folder / RIG, flags) if (folder / RIG).exists() else common.rig
    try:
        rig = override(rig, facts)
    except RigError as error:
        raise RigError(f"{folder / ABOUT}: {error}") from error
    labels = folder / (LABELS if (folder / LABELS).exists() else ABOUT)
    return replace(
        common,
        recording=_recording_in(folder, reference),
        reference=reference,
        rig=rig,
        options=replace(common.options, mass=rig.subject.mass),
        labels=common.labels or labels,
    )


def _recording_in(folder: Path, reference: Path) -> tuple[Path, ...]:
    """`bag`, or else any other bags, or else every file that is not known as something else."""
    if (folder / "bag").exists():
        return (folder / "bag",)
    if is_bag(folder):
        return (folder,)
    entries = sorted(entry for entry in folder.iterdir() if entry.name[0] != ".")
    files = [
        entry
        for entry in entries
        if entry.is_file()
        and entry.name not in (REFERENCE, LABELS)
        and entry.suffix.lower() not in _NOT_RECORDINGS
        and (entry != reference or entry.suffix.lower() == ".c3d")
    ]
    if not (found := [entry for entry in entries if is_bag(entry)] or files):
        raise RecordingError(f"{folder} holds no bag and no lab files. Add the recording.")
    return tuple(found)
