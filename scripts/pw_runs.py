"""Writing and running the inputs of Quantum ESPRESSO, for the test data and for the benchmarks."""

import itertools
import subprocess
import sys

NOSYM = "nosym=.true., noinv=.true."
METAL = "occupations='smearing', smearing='mv', degauss=0.02"


def listed(points):
    """A K_POINTS card, without its name."""
    rows = [" ".join(f"{x:.12f}" for x in point) + " 1" for point in points]
    return "\n".join(["crystal", str(len(rows)), *rows])


CORNERS = list(itertools.product((0, 1), repeat=3))
HALVES = [tuple(x / 2 for x in corner) for corner in CORNERS]
CUBE = listed(HALVES + CORNERS[1:])


def pw_input(calculation, prefix, system, electrons, species, atoms, kpoints, cell=""):
    """`species` maps labels to files, and `atoms` are (label, crystal position). `cell` is in alat, for ibrav=0."""
    return "\n".join(
        [
            f"&control calculation='{calculation}', prefix='{prefix}', outdir='./out', pseudo_dir='./' /",
            f"&system nat={len(atoms)}, ntyp={len(species)}\n  {system}\n/",
            f"&electrons {electrons} /",
            "ATOMIC_SPECIES",
            *(f"{label} 1.0 {file}" for label, file in species.items()),
            "ATOMIC_POSITIONS crystal",
            *(f"{label} {position}" for label, position in atoms),
            *(["CELL_PARAMETERS alat", cell] if cell else []),
            f"K_POINTS {kpoints}\n",
        ]
    )


def call(program, text, work, name, ranks=1):
    """Run a program on an input, which is kept as name.in. Returns its output."""
    (work / f"{name}.in").write_text(text)
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    done = subprocess.run([*launcher, program], input=text, cwd=work, text=True, capture_output=True)
    if done.returncode:
        sys.exit(f"{program} < {name}.in failed:\n{done.stderr[-300:]}\n{done.stdout[-1500:]}")
    return done.stdout
