#!/usr/bin/env python3
"""Put every ultrasoft and PAW file of some folders into a small crystal, and check the rebuilt Hamiltonian.

    scripts/sweep_pseudopotentials.py [FOLDER ...]

Needs pw.x and simple on PATH. The default folders are those of Debian's quantum-espresso packages. Each file must be
within 1 meV of the nscf eigenvalues of pw.x, or be refused by name.
"""

import gzip
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from pw_runs import METAL, NOSYM, call, listed, pw_input

FOLDERS = ["/usr/share/espresso", "/usr/share/doc/quantum-espresso"]
AUGMENTED = re.compile(rb'is_ultrasoft="\W*[tT]|pseudo_type="(US|PAW)|^\s*(US|PAW)\s', re.M)
RELATIVISTIC = re.compile(rb'has_so="\W*[tT]|^\s+\d\s+[0-3]\.50\s*$', re.M)
CUTOFFS = (22, 45)  # Ry. The check needs no convergence, but pw.x cannot solve the hardest potentials at the first.
NOT_RUN = "not run by pw.x"
NAMED_REFUSALS = ("PAW with spinors", "in UPF version 1")


def files(folders):
    """By name, each once."""
    found = {}
    for path in sorted(path for folder in folders for path in Path(folder).rglob("*")):
        if re.search(r"\.upf(\.gz)?$", path.name, re.I) and path.is_file():
            data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
            if AUGMENTED.search(data):
                found.setdefault(path.name.removesuffix(".gz"), data)
    return found


def without_null_tables(data):
    """pw.x 6.7 crashes on a Q that is marked as null, so it gets the zeros written out."""
    mesh = re.search(rb'mesh_size="\s*(\d+)', data)
    zeros = b"0.0\n" * int(mesh[1]) if mesh else b""
    return re.sub(
        rb'<(PP_QIJ[\w.]+)([^>]*)is_null="T"/>', lambda m: b"<%b%b>\n%b</%b>" % (m[1], m[2], zeros, m[1]), data
    )


def outcome(name, data, cutoff, work):
    """Two atoms off any symmetry, so that every L of the augmentation takes part."""
    (work / name).write_bytes(without_null_tables(data))
    system = f"ibrav=2, celldm(1)=9.4, ecutwfc={cutoff}, ecutrho={8 * cutoff}, {METAL}"
    system += ", noncolin=.true., lspinorb=.true." * bool(RELATIVISTIC.search(data))
    crystal = {"X": name}, [("X", "0 0 0"), ("X", "0.47 0.52 0.5")]
    try:
        scf = pw_input("scf", "x", system, "conv_thr=1d-3, mixing_beta=0.3", *crystal, listed([(0.25, 0.25, 0.25)]))
        call("pw.x", scf, work, "scf")
        solver = "conv_thr=1d-10, diagonalization='cg', diago_full_acc=.true."
        nscf = pw_input("nscf", "x", f"{system}, {NOSYM}", solver, *crystal, listed([(0.13, 0.29, 0.41)]))
        call("pw.x", nscf, work, "nscf")
    except SystemExit as error:
        return NOT_RUN, " ".join(str(error).replace("%", "").split())[-120:]
    (work / "out" / "x.save" / name).write_bytes(data)
    keys = "&inputsimple prefix='x', outdir='out', calc_mode=1, s_bands=0.1, check_interpolation=.false. /"
    done = subprocess.run(["simple"], input=keys, cwd=work, text=True, capture_output=True)
    if done.returncode:
        return "refused" if any(reason in done.stderr for reason in NAMED_REFUSALS) else "FAILED", done.stderr.strip()
    deviation = float(re.search(r"deviation from pw.x = (\S+)", done.stdout)[1])
    return "within 1 meV" if deviation < 1 else "FAILED", f"{deviation} meV"


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    counts = Counter()
    for file, contents in files(sys.argv[1:] or FOLDERS).items():
        for ecutwfc in CUTOFFS:
            with tempfile.TemporaryDirectory() as scratch:
                verdict, detail = outcome(file, contents, ecutwfc, Path(scratch))
            if verdict != NOT_RUN:
                break
        counts[verdict] += 1
        print(f"{file}: {verdict}, {detail}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["FAILED"]))
