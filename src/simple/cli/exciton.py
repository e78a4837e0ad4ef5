"""`simple-tools exciton`: a density file and a figure."""

import argparse
from pathlib import Path

import numpy as np

from simple.api import load_results
from simple.cli.log import Log
from simple.crystal.zone import standard_path
from simple.errors import SimpleError
from simple.files.drafts import write_files
from simple.files.volumetric import WRITERS
from simple.jobs.bse.picture import Level, electron_around_hole, load_level
from simple.jobs.bse.regrid import file_for_grid
from simple.jobs.gap_correction import with_corrected_energies
from simple.jobs.settings import Common
from simple.plots.exciton import exciton_figure, path_of_grid
from simple.plots.figure import image_of
from simple.results import BandPath
from simple.units import BOHR_ANGSTROM

_CORRECTING = ("quasiparticles", "gw_grid", "gw_cutoff", "shifted_bands", "band_shift")


def _has_same_energies(level: Level, bands: BandPath) -> bool:
    """Return whether some bands are of the crystal of an exciton, and were prepared with the same corrections."""
    if bands.origin.get("system") != level.excitons.origin["system"]:
        return False
    if level.data.channels[0].shifts is None and bands.kohn_sham is None:
        return True
    return all(level.data.settings.get(name) == bands.settings["simple"].get(name) for name in _CORRECTING)


def _path(level: Level, given: list[tuple[str, list[float]]] | None, bands: BandPath | None) -> BandPath:
    if given and len(given) < 2:
        raise SimpleError("A band path needs at least two vertices.", "Give more to --path.")
    if given:
        return path_of_grid(level, np.array([point for _, point in given]), [label for label, _ in given])
    if bands and _has_same_energies(level, bands):
        return bands
    return path_of_grid(level, *standard_path(level.data.crystal, level.data.geometry.sheet))


def write_pictures(args: argparse.Namespace, log: Log) -> None:
    results = load_results(args.results)
    if not (excitons := results.excitons):
        raise SimpleError(f"{args.results} holds no excitons.", "Run simple-bse with task = 0 first.")
    run = Common(excitons.settings["prefix"], excitons.settings["outdir"])
    stem = f"{Path(run.prefix).name}.exciton-{args.number}"
    output = args.output or Path(f"{stem}.cube")
    picture = args.figure or Path(f"{stem}.png")
    if output.suffix.lower() not in WRITERS:
        raise SimpleError(f"{output} does not name a format for a density.", "End it in .cube or .xsf.")
    prepared = args.prepared or args.results.parent / run.file(".bse.h5")
    for_grid = file_for_grid(prepared, excitons.settings.get("interp_grid"), excitons.settings.get("interp_shift"))
    prepared = for_grid if for_grid.exists() and "refined" not in excitons.origin else prepared
    level = load_level(excitons, prepared, args.number, args.within and args.within / 1000, log)
    filled = [channel.filled for channel in level.data.channels]
    path = with_corrected_energies(_path(level, args.path, results.bands), excitons.settings, filled)
    kpoints = level.refinement.grid.points if level.refinement else level.data.kpoints
    heaviest = kpoints[(excitons.k_weights[level.members].sum(axis=0) / level.volumes).argmax()]
    log.say(f"Its weight is largest at k = {', '.join(f'{x:.4f}' for x in heaviest)} in crystal coordinates")

    point = args.hole and np.array(args.hole[1])
    spacing = args.spacing and args.spacing / BOHR_ANGSTROM
    volume = electron_around_hole(level, args.atom, point, spacing, log)
    title = f"SIMPLE: the electron of exciton {', '.join(map(str, level.members + 1))}"
    density = WRITERS[output.suffix.lower()](volume, title)
    image = image_of(exciton_figure(level, path, volume), picture)
    write_files({output: density, picture: image})
    log.say(f"Wrote {output}, with the hole in the middle of {len(volume.labels)} atoms, and {picture}")
