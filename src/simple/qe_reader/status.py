"""Whether pw.x finished a run and wrote its states, as far as data-file-schema.xml tells."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from simple.errors import SimpleError
from simple.qe_reader.elements import word

_STATUSES = {
    "2": ", as its scf loop did not converge",
    "3": ", as its atoms did not converge",
    "255": ", stopped early by max_seconds or an EXIT file",
}


def version_of(root: Element) -> tuple[int, int] | None:
    """Return the major and the minor version of pw.x, if the file names them."""
    creator = root.find("general_info/creator")
    version = re.search(r"(\d+)\.(\d+)", "" if creator is None else creator.get("VERSION", ""))
    return (int(version[1]), int(version[2])) if version else None


def is_self_consistent(root: Element) -> bool:
    return word(root, "input/control_variables/calculation") not in ("nscf", "bands")


def failure_of(root: Element) -> str:
    """Return why the run is unusable, or an empty string if pw.x reports nothing against it."""
    status = word(root, "exit_status") or word(root, "status") or "0"
    if status != "0":
        return f"it ended with status {status}" + _STATUSES.get(status, "")
    # Every nscf run is marked as not converged. QE 6.7 reports the status 0 whatever happened.
    unconverged = word(root, "output/convergence_info/scf_conv/convergence_achieved") == "false"
    if unconverged and is_self_consistent(root):
        return "its scf loop did not converge, or was stopped by max_seconds"
    if unconverged and root.find("output/band_structure") is None:
        return "it was stopped early, by max_seconds or an EXIT file, before it had its bands"
    if any(word(root, f"output/{parent}/wf_collected") == "false" for parent in ("band_structure", "convergence_info")):
        return "it did not write its wavefunctions (wf_collected is false)"
    # QE 7.5 reports wf_collected as true with these settings too. Up to QE 7.2, 'minimal' wrote everything.
    disk_io = word(root, "input/control_variables/disk_io")
    if disk_io in ("none", "nowf") or (disk_io == "minimal" and (version_of(root) or (9, 9)) > (7, 2)):
        return f"it did not write its wavefunctions (disk_io = '{disk_io}')"
    return ""


def failed_run(folder: Path, failure: str) -> SimpleError:
    return SimpleError(
        f"pw.x marks the run in {folder} as failed: {failure}. Its files may be of different runs.",
        "Repeat the pw.x run until it converges and finishes, with disk_io left out.",
    )
