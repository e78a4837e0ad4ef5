"""`simple-ip`: from prefix.ip.h5 to spectra and bands."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.crystal import kgrid
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.crystal.vacuum import vacuum_directions
from simple.errors import SimpleError
from simple.files import store
from simple.ip import optics
from simple.ip.colour import colour
from simple.ip.response import Filling, Response, response
from simple.ip.sweep import Sweep
from simple.ip.transitions import PAIRS, Widths
from simple.ip.trilinear import TrilinearModel
from simple.jobs.provenance import origin_of_results
from simple.jobs.settings import MAX_IP_GRID, MAX_ROWS, IpSettings, check_grid
from simple.jobs.vacuum import warn_of_vacuum
from simple.prepared import IpInput
from simple.results import BandPath, IpSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.units import RY_EV

FULL_HAMILTONIAN = 2  # h_level
_DEFAULT_SPACING = 0.035  # 1/bohr
_SHEET_SPACING = 0.011  # 1/bohr; graphene needs it below 1 eV at the default broadening, and a plane can afford it
_LEVEL_TOLERANCE = 0.05 / RY_EV  # twice kT at room temperature
_THREADED_BLAS_ABOVE = 1000  # basis functions; a k-point for each thread would take too much memory


def _load(source: Path, ctx: Context) -> IpInput:
    return store.load(source, IpInput, ctx.comm, "Run simple with calc_mode = 1 and the same prefix and outdir first.")


def _default_grid(crystal: Crystal) -> Shape:
    """Bands are flat across vacuum, so an axis that crosses it gets one point."""
    vacuum = vacuum_directions(crystal)
    across = (vacuum[np.count_nonzero(vacuum, axis=1) == 1] != 0).any(axis=0)
    if not across.any():
        return kgrid.grid_for_spacing(crystal, _DEFAULT_SPACING)
    counts = np.array(kgrid.grid_for_spacing(crystal, _SHEET_SPACING))
    return shape3(np.where(across, 1, 3 * np.ceil(counts / 3)))  # thirds hold the K point of a hexagonal lattice


def _with_commutator(data: IpInput, settings: IpSettings, ctx: Context) -> bool:
    """Either input can switch it off, as in the Fortran."""
    if settings.nonlocal_commutator and not data.nonlocal_commutator:
        ctx.log.warn(
            "nonlocal_commutator = .true. has no effect, because the input of simple set it to .false. "
            "Run simple again without that."
        )
    return data.nonlocal_commutator and settings.nonlocal_commutator is not False


def _models(data: IpInput, settings: IpSettings, trilinear: bool) -> Sequence[BandModel]:
    if settings.h_level < FULL_HAMILTONIAN:
        return [BandModel(model.basis, model.terms[: settings.h_level + 1]) for model in data.channels]
    if not trilinear:
        return data.channels
    if data.nkpoints is None:
        raise SimpleError(
            "nonlocal_interpolation needs the nodes nkpoints, and simple was run without them.",
            "Set nkpoints in the input of simple, or drop nonlocal_interpolation, which is slower and less accurate.",
        )
    return [TrilinearModel(m.basis, m.terms, m.overlap, nodes=data.nkpoints) for m in data.channels]


def _require_memory(data: IpInput, settings: IpSettings, shape: Shape, operations: int, ctx: Context) -> None:
    points, states = float(np.prod(shape)), len(data.channels) * data.bands
    size = max(model.size for model in data.channels)
    waiting = (1 + data.bands / 20) * data.bands * 72  # about a twentieth of the bands lie near the Fermi level
    divided = points / operations * (32 * states + waiting) + settings.tetrahedron_method * points * 700
    copied = 90 * points + 900 * settings.nw + 64 * size * (size + 3 * data.channels[0].projector_count)
    copied += settings.tetrahedron_method * points / operations * 16 * states
    ctx.require("the k-points", Footprint(divided, copied), "Lower interp_grid or nw, or leave use_symmetry on.")


def _report(found: Response, settings: IpSettings, ctx: Context) -> None:
    method = "tetrahedra" if settings.tetrahedron_method else "broadening method"
    method = method if settings.fermi_energy == -1 else "from input"
    ctx.log.say(f"Fermi energy ({method}) = {RY_EV * found.fermi_level:10.5f} eV")
    if found.gap:
        ctx.log.say(f"Band gap on this grid = {RY_EV * (found.gap[1] - found.gap[0]):.4f} eV")
    for a, b in zip(*PAIRS, strict=True):
        ctx.log.say(f"Drude plasma frequency ({'xyz'[a]}{'xyz'[b]}) = {RY_EV * abs(found.drude[a, b]) ** 0.5:10.5f} eV")
    offset = found.fermi_level - found.neutral_level
    if abs(offset) > _LEVEL_TOLERANCE and not (found.insulating and found.edges == found.gap):
        keys = "fermi_ngauss, fermi_degauss and tetrahedron_method" if settings.fermi_energy == -1 else "fermi_energy"
        ctx.log.warn(
            f"The Fermi level lies {1000 * RY_EV * abs(offset):.0f} meV {'above' if offset > 0 else 'below'} the one "
            f"at which the occupations at elec_temp hold the electrons. Leave out {keys} to use that one."
        )
    if found.edges and not found.insulating and settings.drude_degauss > 1.5 * settings.elec_temp:
        top, bottom = found.edges
        if top - 2 * settings.drude_degauss < found.fermi_level < bottom + 2 * settings.drude_degauss:
            ctx.log.warn(
                "The Fermi level lies close to a band edge, where a drude_degauss above elec_temp counts too many "
                "carriers. For a reliable Drude term make them equal, and refine interp_grid."
            )
    covered = found.band_top - (min(found.gap[0], found.fermi_level) if found.gap else found.fermi_level)
    if settings.wmax > covered:
        ctx.log.warn(
            f"wmax is {RY_EV * settings.wmax:.1f} eV, but the bands cover all transitions only up to "
            f"{RY_EV * max(covered, 0):.1f} eV. Raise nbnd in pw.x and num_cond, or lower wmax."
        )


def solve_ip(source: Path, settings: IpSettings, checkpoint: Checkpoint, ctx: Context) -> IpSpectrum:
    data = _load(source, ctx)
    origin = origin_of_results(source, data.provenance, ctx)
    reciprocal = data.crystal.reciprocal
    shape = settings.interp_grid or data.nkpoints or _default_grid(data.crystal)
    warn_of_vacuum(data.crystal, False, False, ctx.log)
    check_grid("interp_grid", shape, MAX_IP_GRID)
    trilinear = settings.nonlocal_interpolation and settings.h_level >= FULL_HAMILTONIAN
    settings = replace(settings, nonlocal_commutator=_with_commutator(data, settings, ctx))
    models = _models(data, settings, trilinear)
    symmetry = data.symmetry if settings.use_symmetry and not trilinear else Symmetry.identity()
    _require_memory(data, settings, shape, len(symmetry), ctx)
    wedge = ctx.comm.on_root(lambda: kgrid.wedge(shape, symmetry, data.anchors, reciprocal))
    ctx.log.say(
        f"Grid {shape[0]} x {shape[1]} x {shape[2]}: {len(wedge.weights)} k-points under {len(wedge.symmetry)} "
        f"symmetry operation(s); {data.bands} bands from {' + '.join(str(m.size) for m in data.channels)} functions"
    )
    model = data.channels[0]
    sweep = Sweep(
        models,
        data.bands,
        bool(settings.nonlocal_commutator),
        wedge,
        model.batch * (8 if trilinear else 1),
        replace(ctx, threads=1) if model.size > _THREADED_BLAS_ABOVE else ctx,
    )
    level = None if settings.fermi_energy == -1 else settings.fermi_energy
    filling = Filling(
        data.electrons, data.electrons_per_state, level, settings.fermi_smearing, settings.tetrahedron_method
    )
    widths = Widths(
        max(settings.elec_temp, 1e-9), settings.inter_broadening, settings.drude_degauss, settings.drude_ngauss
    )
    frequencies = np.linspace(settings.wmin, settings.wmax, settings.nw)
    found = response(sweep, data.crystal, filling, widths, frequencies, settings.delta_energy_dos, checkpoint)
    _report(found, settings, ctx)

    total = optics.add_intraband(
        found.interband, found.drude, found.hall, frequencies, settings.intra_broadening, settings.inter_broadening
    )
    axes = total.diagonal(axis1=1, axis2=2)
    index = optics.refractive_index(optics.mean_of_axes(axes))
    reflectivity = optics.reflectivity(index)
    is_mirror = not found.gap and not len(vacuum_directions(data.crystal))
    lab, srgb = (is_mirror and colour(RY_EV * frequencies, reflectivity)) or (None, None)
    if lab is not None and srgb is not None:
        code = "".join(f"{round(255 * part):02x}" for part in srgb)
        ctx.log.say(f"Colour (D65, 2 degrees): L* {lab[0]:.1f}, a* {lab[1]:.1f}, b* {lab[2]:.1f}; sRGB #{code}")
    return IpSpectrum(
        energies=RY_EV * frequencies,
        eps_interband=found.interband,
        eps_total=total,
        loss=optics.loss_function(axes),
        refractive_index=index,
        reflectivity=reflectivity,
        jdos=found.jdos / RY_EV,
        dos_energies=RY_EV * found.dos_energies,
        dos=found.dos / RY_EV,
        drude_tensor=RY_EV**2 * found.drude,
        hall_tensor=RY_EV * found.hall,
        fermi_energy=RY_EV * found.fermi_level,
        colour_lab=lab,
        colour_srgb=srgb,
        settings={**asdict(settings), "interp_grid": list(shape), "simple": data.settings},
        origin=origin,
    )


def solve_bands(source: Path, vertices: Array, labels: Sequence[str], points: int, ctx: Context) -> BandPath:
    """About `points` evenly spaced k-points along the path, with the vertices among them."""
    if vertices.ndim != 2 or vertices.shape[1] != 3 or len(vertices) < 2 or not np.isfinite(vertices).all():
        raise SimpleError("A band path needs at least two vertices.", "Give three finite crystal coordinates for each.")
    if not 1 <= points <= MAX_ROWS or len(labels) != len(vertices):
        raise SimpleError(
            f"A band path has {points} points, and {len(labels)} labels for {len(vertices)} vertices.",
            f"Give 1 to {MAX_ROWS:,} points, and a label for every vertex or for none.",
        )
    data = _load(source, ctx)
    origin = origin_of_results(source, data.provenance, ctx)
    reciprocal = data.crystal.reciprocal
    lengths = np.linalg.norm(np.diff(vertices, axis=0) @ reciprocal, axis=1)
    counts = np.maximum(1, np.rint(points * lengths / max(lengths.sum(), 1e-12))).astype(int)
    legs = [np.linspace(*leg, endpoint=False) for leg in zip(vertices, vertices[1:], counts, strict=False)]
    path = np.concatenate([*legs, vertices[-1:]])

    def energies_at(point: Array) -> list[Array]:
        star = np.round(point @ data.symmetry.on_k, 12) % 1
        best = star[[kgrid.distance_to(star, data.anchors, reciprocal).round(6).argmin()]]
        return [model.states(best, Window.of_all(data.bands), commutator=False).energies[0] for model in data.channels]

    mine = np.reshape(list(ctx.map(energies_at, path[ctx.comm.share(len(path))])), (-1, len(data.channels), data.bands))
    return BandPath(
        kpoints=path,
        distances=np.cumsum([0, *np.repeat(lengths / counts, counts)]),
        energies=RY_EV * ctx.comm.concatenate(mine).swapaxes(0, 1),
        vertices=np.cumsum([0, *lengths]),
        settings={"labels": list(labels), "simple": data.settings},
        origin=origin,
    )
