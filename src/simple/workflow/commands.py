"""Starting a program in the folder of a run, and reading from its log what went wrong. No shell takes part."""

import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

from simple.errors import SimpleError

_ERROR_BLOCK = re.compile(r"%{60,}\n(.*?)\n *%{60,}", re.S)
_PW_WARNINGS = {
    "eigenvalues not converged": "pw.x has not converged some of the bands in {log}. Lower nbnd, or raise ecutwfc."
}
_GO_ON = "Then give the same command again, which goes on from this step."


def our_program(name: str) -> str:
    """Return the path of one of our commands, which need not be on PATH."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or name


def resolved(words: list[str]) -> list[str]:
    """Return a command that also works from another folder, or refuse one whose programs are missing."""
    result = []
    for number, word in enumerate(words):
        is_pw = Path(word).name.startswith("pw.x")
        if (number == 0 or is_pw) and not shutil.which(word):
            remedy = "Install Quantum ESPRESSO, or give the path of pw.x as --pw." if is_pw else "Check its path."
            raise SimpleError(f"The command {word} is not found.", remedy)
        result.append(str(Path(word).absolute()) if "/" in word and shutil.which(word) else word)
    return result


def _failure(output: str, status: int) -> str:
    if block := _ERROR_BLOCK.search(output):
        return " ".join(re.sub(r"Error in routine simple\S* \(1\):", "", block[1]).split())
    if "convergence NOT achieved" in output:
        return (
            "Its scf loop has not converged. Lower mixing_beta, raise electron_maxstep, or smear a metal's electrons."
        )
    if status in (-9, 137):
        return "It was killed, most likely for lack of memory. Use a larger machine, or more nodes with --launcher."
    last_lines = [line.strip() for line in output.splitlines() if line.strip()][-3:]
    return f"It ended with the status {status}, after the words: {' | '.join(last_lines) or 'none'}"


def execute(words: list[str], step: str, folder: Path, last_words: str) -> None:
    """Run a program on step.in, with its log in step.out. It has ended well if the log has its `last_words`."""
    log = folder / f"{step}.out"
    with open(log, "wb") as file:
        streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": subprocess.STDOUT}
        status = subprocess.call([*words, "-i", f"{step}.in"], cwd=folder, **streams)  # type: ignore[arg-type]
    output = log.read_text(errors="replace")
    if status or last_words not in output or "convergence NOT achieved" in output:
        raise SimpleError(
            f"The step {step} has failed. {_failure(output, status)}",
            f"The whole log is {log}. Correct your input, or {folder / step}.in. {_GO_ON}",
        )


def warnings_of(step: str, folder: Path) -> list[str]:
    """Return the warnings in the log of a step, without those that only say that older results were replaced."""
    log = folder / f"{step}.out"
    output = log.read_text(errors="replace") if log.exists() else ""
    if step == "scf":
        return []  # its early iterations need not converge their bands
    if step == "nscf":
        return [text.format(log=log.name) for sign, text in _PW_WARNINGS.items() if sign in output]
    return re.findall(r"^Warning: (?!The earlier )(.*)", output, re.M)
