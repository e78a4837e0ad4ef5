"""The command simple-tools."""

import argparse
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from simple.api import plot, read_measured
from simple.arrays import Array
from simple.cli import demo, eps, kpoints, link, run
from simple.cli.log import Log
from simple.cli.momenta import along_path
from simple.cli.programs import Parser, guarded, only_asks, read_input
from simple.errors import SimpleError
from simple.files import tables
from simple.files.drafts import write_files
from simple.files.measured.columns import TO_EV, unit_named
from simple.jobs.ip.band_path import solve_bands
from simple.jobs.outputs import write_results
from simple.runtime.context import running
from simple.runtime.launcher import launched_rank
from simple.runtime.parallel import Comm
from simple.version import __version__
from simple.workflow import library


def _labels(paths: list[Path]) -> list[str]:
    choices = (
        [_prefix(path) for path in paths],
        [path.absolute().parent.name for path in paths],
        [f"{n + 1}: {path}" for n, path in enumerate(paths)],
    )
    return next(names for names in choices if len(set(names)) == len(paths))


def _prefix(results: Path) -> str:
    return results.name.removesuffix(".h5").removesuffix(".results")


def _draw(args: argparse.Namespace, log: Log) -> None:
    from simple.plots.figure import image_of  # matplotlib is slow to load

    measured = read_measured(args.measured, columns=args.columns, unit=args.unit) if args.measured else None
    if measured:
        log.say(f"Measured: {measured.summary}")
    elif args.columns or args.unit or args.thickness:
        raise SimpleError("--columns, --unit and --thickness describe a measurement.", "Give its file as --measured.")
    drawing = plot(
        *args.results,
        labels=args.labels or _labels(args.results),
        show=args.show,
        polarisation=args.polarisation,
        energies=tuple(args.range),
        measured=measured,
        thickness=args.thickness,
    )
    output = args.output or Path(f"{_prefix(args.results[0])}.png")
    write_files({output: image_of(drawing, output)})
    log.say(f"Wrote {output}")


def _plot(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    comm.on_root(lambda: _draw(args, log))


def _exciton(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    from simple.cli.exciton import write_pictures

    write_pictures(args, log)


def _demo(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    for name in [args.name] if args.name else demo.DEMOS:
        results = demo.demo(name, args.folder, comm, log)
        words = ["plot", f"--output={results.with_name(f'{name}.png')}", "--", str(results)]
        _plot(_parser().parse_args(words), comm, log)


def _kgrid(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    shift = [0.0] * 3 if args.shift is None else args.shift or [0.5] * 3
    images = not any(shift) if args.images is None else args.images
    points = kpoints.points_of(args.sizes, shift, images)
    text = kpoints.into_input(read_input(args.into), points, str(args.into)) if args.into else kpoints.card(points)
    if target := args.output or args.into:
        write_files({target: text.encode(errors="surrogateescape")})
        log.say(f"Wrote {len(points)} k-points to {target}")
    else:
        sys.stdout.write(text)


def _eps(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    eps.write_spectrum(read_input(args.input))
    log.say("Wrote lanczos.eps1x.dat, lanczos.eps2x.dat, and the same for y and z")


def _link(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    for path in link.link(args.folder):
        log.say(f"Wrote {path}")


def _potentials(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    library.fill(args.elements, args.folder, log)


def _vertex(text: str) -> tuple[str, list[float]]:
    label, _, numbers = text.rpartition(":")
    try:
        a, b, c = (float(part.partition("/")[0]) / float(part.partition("/")[2] or 1) for part in numbers.split(","))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like X:0.5,0,1/2") from None
    if not np.isfinite([a, b, c]).all():
        raise argparse.ArgumentTypeError(f"{text!r} is not finite")
    return label, [a, b, c]


def _polarisation(text: str) -> Array | str:
    word = text.strip().lower()
    if word in ("x", "y", "z", "mean"):
        return word
    with suppress(argparse.ArgumentTypeError):
        if any(vector := _vertex(text)[1]):
            return np.array(vector)
    raise argparse.ArgumentTypeError(f"{text!r} is not x, y, z, mean or a vector such as 1,1,0")


def _positive(text: str) -> float:
    if not 0 < (value := float(text)) < np.inf:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return value


def _bands(args: argparse.Namespace, comm: Comm, log: Log) -> None:
    labels, vertices = zip(*args.vertices, strict=True)
    prefix = Path(args.prepared.stem).stem
    with running(comm, log) as ctx:
        bands = solve_bands(args.prepared, np.array(vertices), labels, args.points, ctx)
        path = write_results(prefix, bands, tables.band_files(prefix, bands), ctx)
    log.say(f"Wrote {prefix}.bands.dat and {path}; draw them with simple-tools plot {path}")


def _add_measurement(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--measured", type=Path, metavar="FILE", help="a table of n and k, or of eps, to lay over the results")
    add("--unit", type=lambda text: unit_named(text) or text, choices=list(TO_EV), help="of its energy or wavelength")
    add("--columns", metavar="NAMES", help="what they hold, if no header says so: nm,n,k or eV,-,eps1,eps2")
    add("--thickness", type=_positive, metavar="ANGSTROM", help="that the measurement assumed for a sheet")


def _parser() -> Parser:
    parser = Parser(prog="simple-tools", description="Small helpers around simple, simple-ip and simple-bse.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(job: object, name: str, summary: str, details: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {details}")
        added.set_defaults(job=job)
        return added

    details = "It runs pw.x and our programs with settings that suit the material, and goes on where it has stopped."
    whole_run = command(run.run, "run", "go from a pw.x input to a figure and a summary", details)
    run.add_flags(whole_run)
    _add_measurement(whole_run)

    details = "The command run fetches what it needs. This is for machines without a network."
    add = command(_potentials, "potentials", "download the library of potentials", details).add_argument
    add("elements", nargs="*", metavar="ELEMENT", help="default: all, which take about 45 MB")
    add("--folder", type=Path, help=f"default: the one that {library.VARIABLE} names, or else your cache")

    add = command(_demo, "demo", "compute and plot silver (IP) and silicon (BSE) from shipped pw.x runs").add_argument
    add("name", nargs="?", choices=list(demo.DEMOS), help="default: both")
    add("--folder", type=Path, default=Path(), help="where demo-ag and demo-si go")

    add = command(_kgrid, "kgrid", "write a K_POINTS card for a uniform grid").add_argument
    add("sizes", nargs=3, type=int, metavar="N")
    add("--shift", nargs="*", type=float, metavar="S", help="three offsets in grid steps; alone, half a step")
    add("--images", action=argparse.BooleanOptionalAction, help="add the images of Gamma; by default, unless shifted")
    add("--into", type=Path, metavar="PW_INPUT", help="put the card into this file, and switch its symmetry off")
    add("-o", "--output", type=Path, help="write here instead")

    details = f"It reads ten values, one a line: {', '.join(eps.VALUES)}."
    add = command(_eps, "eps", "make a spectrum from ab_coeff.dat", details).add_argument
    add("-i", "-in", "-inp", "-input", dest="input", type=Path, metavar="FILE", help="default standard input")

    add = (plotting := command(_plot, "plot", "draw results; several files overlay")).add_argument
    add("results", nargs="+", type=Path, metavar="RESULTS.h5")
    add("--labels", nargs="+", help="one for each file")
    add("-o", "--output", type=Path, help="a .png, .pdf or .svg; default PREFIX.png")
    add("--show", nargs="+", default=[], metavar="PANEL", help="such as eps2, reflectivity or kerr; default all")
    summary = "draw only this one: x, y, z, a Cartesian vector such as 1,1,0, or mean; default each distinct axis"
    add("--polarisation", "--polarization", type=_polarisation, metavar="DIRECTION", help=summary)
    add("--range", nargs=2, type=float, default=(-np.inf, np.inf), metavar=("FROM", "TO"), help="photon energies in eV")
    _add_measurement(plotting)

    picture = command(_exciton, "exciton", "picture an exciton: its electron around the hole, and its weights")
    add = picture.add_argument
    hole = picture.add_mutually_exclusive_group().add_argument
    add("results", type=Path, metavar="RESULTS.h5", help="of simple-bse with task = 0")
    add("number", nargs="?", type=int, default=1, help="from 1, the lowest and the default")
    add("--within", type=_positive, metavar="MEV", help="sum the excitons this close to it; default its whole level")
    hole("--atom", type=int, metavar="N", help="hold the hole on this atom; default the one that it is on most")
    hole("--hole", type=_vertex, metavar="X1,X2,X3", help="hold it at a point instead, in crystal coordinates")
    add("--spacing", type=_positive, metavar="ANGSTROM", help="of the density's grid; default 0.2 or more")
    add("--path", nargs="+", type=_vertex, metavar="LABEL:K1,K2,K3", help="default: that of bands, or the usual one")
    add("--prepared", type=Path, metavar="PREFIX.bse.h5", help="default: the one in outdir")
    add("-o", "--output", type=Path, help="a .cube or .xsf; default PREFIX.exciton-N.cube")
    add("--figure", type=Path, help="a .png, .pdf or .svg; default PREFIX.exciton-N.png")

    add = command(_bands, "bands", "interpolate bands along a path").add_argument
    add("prepared", type=Path, metavar="PREFIX.ip.h5")
    add("vertices", nargs="+", type=_vertex, metavar="LABEL:K1,K2,K3", help="in crystal coordinates")
    add("--points", type=int, default=200, help="along the whole path")

    for name, summary, prepared in (
        ("loss", "map the loss function along a path of momenta", "PREFIX.ip.h5|PREFIX.bse.h5"),
        ("exciton-bands", "find the lowest excitons along a path of momenta", "PREFIX.bse.h5"),
    ):
        add = (added := command(along_path, name, summary)).add_argument
        added.set_defaults(excitons=name != "loss")
        add("prepared", type=Path, metavar=prepared)
        add("vertices", nargs="+", type=_vertex, metavar="LABEL:Q1,Q2,Q3", help="in crystal coordinates")
        add("--points", type=int, default=11, help="along the whole path, with its ends")
        add("-i", "--input", type=Path, metavar="FILE", help="an input of simple-ip or simple-bse, for its other keys")
    command(_link, "link", "put the commands into a folder under the Fortran names").add_argument("folder", type=Path)
    return parser


def _as_value(word: str) -> str:
    """Keep argparse from taking a list such as -,nm,n,k or -0.5,0,0 for a flag, by a blank that its reader strips."""
    return f" {word}" if re.match(r"-[,.\d].*,", word) else word


def main(argv: Sequence[str] | None = None) -> int:
    def work(comm: Comm, log: Log) -> None:
        args = _parser().parse_args(list(map(_as_value, words)))
        args.job(args, comm, log)

    words = list(sys.argv[1:] if argv is None else argv)
    rank = launched_rank()
    if rank is not None and words[:1] in (["demo"], ["bands"], ["loss"], ["exciton-bands"]) and not only_asks(words):
        return guarded("simple-tools", work)
    if rank:  # job scripts put mpirun in front of abcoeff_to_eps.x too
        print(f"simple-tools: rank {rank} leaves this to rank 0", file=sys.stderr)
        return 0
    return guarded("simple-tools", work, Comm)
