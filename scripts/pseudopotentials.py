"""The recipes from which ld1.x makes the pseudopotentials in examples/pseudo."""

import tempfile
import textwrap
from pathlib import Path

from pw_runs import call

PSEUDO = Path(__file__).resolve().parents[1] / "examples" / "pseudo"

# name: (&input, &inputp, channels). A local channel comes last.
ATOMS = {
    "Ag.pbe": (
        "zed=47, rel=1, config='[Kr] 4d10 5s1 5p0', dft='PBE'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.4",
        ["4D 3 2 10 0 2.3 2.3", "5P 2 1 0 0 2.7 2.7", "5S 1 0 1 0 2.5 2.5"],
    ),
    "Si.pz": (
        "zed=14, rel=0, config='[Ne] 3s2 3p2 3d-1', dft='PZ'",
        "pseudotype=2, lloc=2",
        ["3S 1 0 2 0 2.1 2.1", "3P 2 1 2 0 2.1 2.1", "3D 3 2 -1 0.1 2.1 2.1"],
    ),
    "Si.semilocal": (
        "zed=14, rel=0, config='[Ne] 3s2 3p2', dft='PZ'",
        "pseudotype=1, lloc=1",
        ["3S 1 0 2 0 2.1 2.1", "3P 2 1 2 0 2.1 2.1"],
    ),
    "H.pz": ("zed=1, rel=0, config='1s1', dft='PZ'", "pseudotype=1, lloc=0", ["1S 1 0 1 0 1.2 1.2"]),
    # The scalar form of the next one.
    "As.pz": (
        "zed=33, rel=1, config='[Ar] 3d10 4s2 4p3', dft='PZ'",
        "pseudotype=2, lloc=-1, rcloc=2.3",
        ["4S 1 0 2 0 2.3 2.3", "4P 2 1 3 0 2.3 2.3"],
    ),
    "As.rel": (
        "zed=33, rel=2, config='[Ar] 3d10 4s2 4p3', dft='PZ'",
        "pseudotype=2, lloc=-1, rcloc=2.3",
        ["4S 1 0 2 0 2.3 2.3 0.5", "4P 2 1 2 0 2.3 2.3 0.5", "4P 2 1 1 0 2.3 2.3 1.5"],
    ),
    # With its d shell in the core.
    "Ga.pbe": (
        "zed=31, rel=1, config='[Ar] 3d10 4s2 4p1 4d-1', dft='PBE'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.4",
        ["4P 2 1 1 0 2.3 2.3", "4D 3 2 -1 0.15 2.8 2.8", "4S 1 0 2 0 2.1 2.1"],
    ),
    "Ga.rel": (
        "zed=31, rel=2, config='[Ar] 3d10 4s2 4p1 4d-1', dft='PBE'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.4",
        [
            *(f"4P 2 1 {electrons} 0 2.3 2.3 {j}" for electrons, j in ((1, 0.5), (0, 1.5))),
            *(f"4D 3 2 -1 0.15 2.8 2.8 {j}" for j in (1.5, 2.5)),
            "4S 1 0 2 0 2.1 2.1 0.5",
        ],
    ),
    "Fe.rel": (
        "zed=26, rel=2, config='[Ar] 3d6 4s2 4p0', dft='PZ'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.2",
        [
            "3D 3 2 4 0 2.3 2.3 1.5",
            "3D 3 2 2 0 2.3 2.3 2.5",
            "4P 2 1 0 0 2.6 2.6 0.5",
            "4P 2 1 0 0 2.6 2.6 1.5",
            "4S 1 0 2 0 2.4 2.4 0.5",
        ],
    ),
    "Mg.pz": (
        "zed=12, rel=0, config='[Ne] 3s2 3p0 3d-1', dft='PZ'",
        "pseudotype=2, lloc=2, nlcc=.true., rcore=1.4",
        ["3S 1 0 2 0 2.3 2.3", "3P 2 1 0 0 2.3 2.3", "3D 3 2 -1 0.1 2.3 2.3"],
    ),
    "C.pz": (
        "zed=6, rel=0, config='[He] 2s2 2p2', dft='PZ'",
        "pseudotype=2, lloc=1",
        ["2S 1 0 2 0 1.7 1.7", "2P 2 1 2 0 1.7 1.7"],
    ),
    "B.pz": (
        "zed=5, rel=0, config='[He] 2s2 2p1', dft='PZ'",
        "pseudotype=2, lloc=1",
        ["2S 1 0 2 0 1.7 1.7", "2P 2 1 1 0 1.7 1.7"],
    ),
    "N.pz": (
        "zed=7, rel=0, config='[He] 2s2 2p3', dft='PZ'",
        "pseudotype=2, lloc=1",
        ["2S 1 0 2 0 1.6 1.6", "2P 2 1 3 0 1.6 1.6"],
    ),
    "F.pz": (
        "zed=9, rel=0, config='[He] 2s2 2p5', dft='PZ'",
        "pseudotype=2, lloc=1",
        ["2S 1 0 2 0 1.6 1.6", "2P 2 1 5 0 1.6 1.6"],
    ),
    # The ion, with its 1s shell as semicore states.
    "Li.pz": ("zed=3, rel=0, config='1s2', dft='PZ'", "pseudotype=1, lloc=0", ["1S 1 0 2 0 1.1 1.1"]),
    "Mo.rel": (
        "zed=42, rel=2, config='[Kr] 4d5 5s0.5 5p0', dft='PZ'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.5",
        [
            "4D 3 2 4 0 2.3 2.3 1.5",
            "4D 3 2 1 0 2.3 2.3 2.5",
            "5P 2 1 0 0 2.9 2.9 0.5",
            "5P 2 1 0 0 2.9 2.9 1.5",
            "5S 1 0 0.5 0 2.6 2.6 0.5",
        ],
    ),
    "Au.rel": (
        "zed=79, rel=2, config='[Xe] 4f14 5d10 6s1 6p0', dft='PBE'",
        "pseudotype=2, lloc=0, nlcc=.true., rcore=1.5",
        [
            "5D 3 2 4 0 2.3 2.3 1.5",
            "5D 3 2 6 0 2.3 2.3 2.5",
            "6P 2 1 0 0 2.9 2.9 0.5",
            "6P 2 1 0 0 2.9 2.9 1.5",
            "6S 1 0 1 0 2.5 2.5 0.5",
        ],
    ),
    "S.rel": (
        "zed=16, rel=2, config='[Ne] 3s2 3p4', dft='PZ'",
        "pseudotype=2, lloc=-1, rcloc=1.6",
        ["3S 1 0 2 0 1.9 1.9 0.5", "3P 2 1 2 0 1.9 1.9 0.5", "3P 2 1 2 0 1.9 1.9 1.5"],
    ),
    "O.pz": (
        "zed=8, rel=0, config='[He] 2s2 2p4', dft='PZ'",
        "pseudotype=2, lloc=1",
        ["2S 1 0 2 0 1.6 1.6", "2P 2 1 4 0 1.6 1.6"],
    ),
}

ULTRASOFT = "pseudotype=3, which_augfun='PSQ'"
PAW = f"{ULTRASOFT}, lpaw=.true."


def twice(label, occupation, second_energy, radii, j=""):
    """Two projectors: at the eigenvalue, and at another energy."""
    l = "SPD".index(label[1])
    return [f"{label} {l + 1} {l} {occupation} 0 {radii} {j}", f"{label} {l + 1} {l} 0 {second_energy} {radii} {j}"]


def oxygen(functional, kind):
    return (
        f"zed=8, rel=0, config='[He] 2s2 2p4 3d-1', dft='{functional}'",
        f"{kind}, lloc=2, rmatch_augfun=1.2",
        [*twice("2S", 2, 1.3, "1.1 1.4"), *twice("2P", 4, 0.1, "1.1 1.6"), "3D 3 2 -1 0.15 1.3 1.3"],
    )


def metal(atom, kind, d_electrons, s_electrons):
    return (
        f"{atom}, rel=1, config='[Ar] 3d{d_electrons} 4s{s_electrons} 4p0', dft='PBE'",
        f"{kind}, lloc=-1, rcloc=1.7, rmatch_augfun=1.4, nlcc=.true., new_core_ps=.true., rcore=1.3",
        [
            *twice("4S", s_electrons, 2.5, "2.0 2.1"),
            *twice("4P", 0, 2.5, "2.1 2.2"),
            *twice("3D", d_electrons, 1.0, "1.4 2.1"),
        ],
    )


ATOMS |= {
    "O.pz-us": oxygen("PZ", ULTRASOFT),
    "O.pz-paw": oxygen("PZ", PAW),
    "O.pbe-us": oxygen("PBE", ULTRASOFT),
    "Cu.pbe-paw": metal("zed=29", PAW, 9.5, 1.5),
    "Ni.pbe-us": metal("zed=28, dx=0.024", ULTRASOFT, 8, 2),
    "As.rel-us": (
        "zed=33, rel=2, config='[Ar] 3d10 4s2 4p3', dft='PZ'",
        "pseudotype=3, lloc=-1, rcloc=2.3",
        ["4S 1 0 2 0 2.3 2.3 0.5", *twice("4P", 2, 0.5, "2.0 2.6", 0.5), *twice("4P", 1, 0.5, "2.0 2.6", 1.5)],
    ),
    "As.rel-paw": (
        "zed=33, rel=2, config='[Ar] 3d10 4s2 4p3', dft='PBE'",
        f"{PAW}, lloc=-1, rcloc=1.8, rmatch_augfun=1.6, nlcc=.true., new_core_ps=.true., rcore=1.6",
        ["4S 1 0 2 0 1.8 2.0 0.5", *twice("4P", 2, 3.0, "1.8 2.1", 0.5), *twice("4P", 1, 3.0, "1.8 2.1", 1.5)],
    ),
}


def pseudopotential(name, folder=PSEUDO, recipes=ATOMS):
    path = folder / f"{name}.upf"
    if not path.exists():
        atom, recipe, channels = recipes[name]
        text = (
            f"&input title='{name}', iswitch=3, dx=0.025, xmin=-6, rmax=60, {atom} /\n"
            f"&inputp file_pseudopw='{path.name}', author='SIMPLE', tm=.true., {recipe} /\n"
            + "\n".join([str(len(channels)), *channels, ""])
        )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as work:
            call("ld1.x", text, Path(work), "ld1")
            lines = (Path(work) / path.name).read_text().splitlines()
        # ld1.x 6.7 writes the multipoles of a PAW dataset on one line, which is too long for its own pw.x.
        path.write_text("".join(f"{textwrap.fill(line, 100) if len(line) > 1000 else line}\n" for line in lines))
    return path
