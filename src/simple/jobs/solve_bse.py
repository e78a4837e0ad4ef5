"""`simple-bse`: from prefix.bse.h5 to a spectrum or to excitons."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simple.arrays import Array, abs2, blocks, dagger
from simple.bse.engines import optimal, separable
from simple.bse.engines.convolution import Convolution
from simple.bse.engines.product_basis import OptimalProducts
from simple.bse.hamiltonian import BseHamiltonian, Kernel
from simple.bse.interaction import Interaction, is_periodic
from simple.bse.solvers.excitons import block_size, lowest_excitons
from simple.bse.solvers.haydock import haydock
from simple.bse.spectrum import pole_sum, response_scale, with_mirror_image
from simple.errors import SimpleError
from simple.files import store
from simple.jobs.provenance import origin_of_results
from simple.jobs.settings import BseSettings
from simple.jobs.vacuum import warn_of_vacuum
from simple.prepared import BseInput
from simple.results import BseSpectrum, Excitons
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.screening.coulomb import MoleculeCoulomb
from simple.screening.gwl import GwlScreening
from simple.units import RY_EV

_EXCHANGE_WEIGHT = {0: 0, 1: 2, 2: 1}  # by spin_state
_LISTED = 20  # excitons in the log


@dataclass(frozen=True)
class Problem:
    data: BseInput
    spin_state: int
    diagonal: Array  # (k, c, v)
    dipoles: Array  # (transition, 3)
    frequencies: Array
    record: dict[str, Any]  # the settings, for the results file
    origin: dict[str, str]

    @property
    def scale(self) -> float:
        return response_scale(2 // self.data.components, self.data.crystal.volume, 1 / self.data.grid.weight)


def load_problem(source: Path, settings: BseSettings, ctx: Context) -> Problem:
    data: BseInput = store.load(
        source, BseInput, ctx.comm, "Run simple with calc_mode = 0 and the same prefix and outdir first."
    )
    spinors = data.components == 2
    spin_state = (2 if spinors else 1) if settings.spin_state is None else settings.spin_state
    if (spin_state == 2) != spinors:
        raise SimpleError(
            f"spin_state = {spin_state} contradicts the wavefunctions, which are {'spinors' if spinors else 'scalar'}.",
            "Use spin_state = 2."
            if spinors
            else "Use 1 (singlets) or 0 (triplets), or run pw.x with noncolin = .true.",
        )
    if settings.nonlocal_commutator and data.unknown_terms:
        raise SimpleError(
            f"The pw.x run used {data.unknown_terms}, whose commutator is not known.", "Leave nonlocal_commutator out."
        )
    if data.grid.shrink > 1 and isinstance(data.screening, GwlScreening) and "legacy_coulomb" not in data.settings:
        ctx.log.warn(f"{source} is from a release whose GWL screening wrongly changed with n_shrink. Run simple again.")
    warn_of_vacuum(data.crystal, True, isinstance(data.coulomb, MoleculeCoulomb), ctx.log)
    gaps = data.conduction_energies[:, :, None] - data.valence_energies[:, None]
    if RY_EV * gaps.min() + settings.scissor <= 0:
        raise SimpleError(
            f"scissor = {settings.scissor} eV closes the gap of {RY_EV * gaps.min():.3f} eV.", "Raise it."
        )
    velocity = data.momentum + data.commutator if settings.nonlocal_commutator else data.momentum
    ctx.log.say(
        f"{gaps.size} transitions: {gaps.shape[2]} valence and {gaps.shape[1]} conduction bands "
        f"at {len(gaps)} k-point(s)"
    )
    # Results with the same label come from the same Hamiltonian, and may be shown together.
    origin = origin_of_results(source, data.provenance, ctx)
    label = f"{origin['prepared']} {settings.h_level} {spin_state} {settings.scissor}"
    label += " commutator" * settings.nonlocal_commutator
    return Problem(
        data=data,
        spin_state=spin_state,
        diagonal=gaps + settings.scissor / RY_EV,
        dipoles=np.moveaxis(velocity / gaps[:, None], 1, -1).reshape(-1, 3),
        frequencies=np.linspace(settings.omega_min, settings.omega_max, settings.spectrum_points) / RY_EV,
        record={**asdict(settings), "spin_state": spin_state, "hamiltonian": label, "simple": data.settings},
        origin=origin,
    )


def build_hamiltonian(problem: Problem, level: int, solver_bytes: float, ctx: Context) -> BseHamiltonian:
    """Terms up to h_level = `level`. `solver_bytes` is the memory that the solver needs on a rank."""
    data, weight, products = problem.data, _EXCHANGE_WEIGHT[problem.spin_state], problem.data.products
    screening = data.screening if level == 3 else None
    interaction = Interaction(data.gset, data.grid, data.crystal.volume, data.coulomb, screening)
    with_exchange, with_direct, valence = level >= 1 and weight > 0, level >= 2, problem.diagonal.shape[2]
    exchange: Kernel | None = None
    direct: Kernel | None = None
    if isinstance(products, OptimalProducts):
        densities = with_exchange * 16.0 * len(products.overlaps) * problem.diagonal.size
        if with_direct:
            direct = optimal.DirectKernel(products, valence, interaction, solver_bytes + densities / ctx.comm.size, ctx)
        else:
            ctx.require(
                "the optimal engine", Footprint(densities + products.overlaps.nbytes, solver_bytes), "Use fewer bands."
            )
        if with_exchange:
            exchange = optimal.exchange_kernel(products, valence, interaction, ctx)
    else:
        convolution = Convolution.over(data.grid, is_periodic(data.grid, data.screening))
        divided, copied = separable.direct_bytes(products, convolution) if with_direct else (0, 0)
        divided += with_exchange * separable.exchange_bytes(products, interaction)
        ctx.require(
            "the separable engine",
            Footprint(divided, copied + solver_bytes),
            "Raise s_separable, or use fewer bands or k-points.",
        )
        if with_direct:
            direct = separable.DirectKernel(products, interaction, convolution, ctx)
        if with_exchange:
            exchange = separable.exchange_kernel(products, interaction, ctx)
    return BseHamiltonian(problem.diagonal, weight, exchange, direct, ctx.comm)


def solve_haydock(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> BseSpectrum:
    problem = load_problem(source, settings, ctx)
    hamiltonian = build_hamiltonian(problem, settings.h_level, 12.0 * problem.dipoles.nbytes, ctx)
    chain = haydock(hamiltonian, problem.dipoles, settings.lanczos_step - 1, checkpoint, ctx)
    z = problem.frequencies + 1j * settings.eta

    def resonant(frequencies: Array) -> Array:
        return 1 - problem.scale * chain.resolvent(frequencies + 1j * settings.eta)

    eps = resonant(problem.frequencies)
    if settings.lanczos_step > 10:
        shorter = chain.shortened(4 * settings.lanczos_step // 5).resolvent(z)
        change = abs(-problem.scale * shorter.imag - eps.imag).sum() / max(eps.imag.sum(), 1e-30)
        ctx.log.say(
            f"The last fifth of the {settings.lanczos_step} Haydock steps changed the spectrum by {100 * change:.2f} %"
        )
        if change > 0.05:
            ctx.log.warn("The spectrum has not converged in the number of Haydock steps. Raise lanczos_step, or eta.")
    independent = partial(pole_sum, problem.diagonal.ravel(), problem.scale * abs2(problem.dipoles), eta=settings.eta)
    return BseSpectrum(
        energies=RY_EV * problem.frequencies,
        eps=eps,
        eps_independent=independent(problem.frequencies),
        eps_total=with_mirror_image(resonant, problem.frequencies),
        eps_independent_total=with_mirror_image(independent, problem.frequencies),
        norms=chain.norms,
        a=chain.a,
        b=chain.b,
        settings=problem.record,
        origin=problem.origin,
    )


def _list_excitons(found: Excitons, ctx: Context) -> None:
    ctx.log.say("Exciton    energy   binding  diagonal  exchange    direct  strength (all eV)  main bands")
    for n, weights in enumerate(found.band_weights[:_LISTED]):
        c, v = np.unravel_index(weights.argmax(), weights.shape)
        numbers = (found.energies[n], found.binding_energies[n], *found.parts[n], found.strengths[n].mean())
        ctx.log.say(
            f"{n + 1:7d}{''.join(f'{x:10.5f}' for x in numbers)}{'':11}{found.first_band + v} -> "
            f"{found.first_band + weights.shape[1] + c} ({100 * weights.max():.0f} %)"
        )


def solve_excitons(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> Excitons:
    problem = load_problem(source, settings, ctx)
    size, count, crystal = problem.diagonal.size, settings.nvec, problem.data.crystal
    if count > size:
        raise SimpleError(f"nvec = {count}, but there are only {size} transitions.", "Lower nvec.")
    block = block_size(count, size)
    vectors = 16.0 * size * (20 * block / ctx.comm.size + 2 * count + 6 * min(block, 32)) + 600.0 * block**2
    hamiltonian = build_hamiltonian(problem, settings.h_level, vectors, ctx)
    accuracy = settings.thr_evc / RY_EV
    found = lowest_excitons(hamiltonian, count, accuracy, settings.max_nstep, settings.diago == 1, checkpoint, ctx)
    method, failed = ("Steepest descent", "Conjugate gradients")[settings.diago], ~found.converged
    if failed.any():
        ctx.log.warn(
            f"{method} has not converged in {found.steps} steps: {failed.sum()} of {count} excitons miss thr_evc, with "
            f"residuals up to {RY_EV * found.residuals.max():.1e} eV. Raise max_nstep or thr_evc."
        )
    else:
        ctx.log.say(f"{method} converged in {found.steps} steps")
    if found.energies[0] <= 0:
        ctx.log.warn(
            "The lowest exciton has a negative energy. Check the scissor and the screening, and refine the grid."
        )
    strengths = problem.scale * abs2(dagger(found.vectors) @ problem.dipoles)
    amplitudes = found.vectors.T.reshape(count, *problem.diagonal.shape)
    weights = abs2(amplitudes)
    resonant = partial(pole_sum, found.energies, strengths, eta=settings.eta)
    excitons = Excitons(
        energies=RY_EV * found.energies,
        parts=RY_EV * np.concatenate([hamiltonian.parts(found.vectors[:, part]) for part in blocks(count, 32)]),
        binding_energies=RY_EV * (problem.diagonal.min() - found.energies),
        strengths=RY_EV * strengths,
        amplitudes=amplitudes,
        band_weights=weights.sum(axis=1),
        k_weights=weights.sum(axis=(2, 3)),
        kpoints=problem.data.kpoints @ crystal.reciprocal * crystal.alat / (2 * np.pi),
        first_band=problem.data.first_band,
        converged=not failed.any(),
        spectrum_energies=RY_EV * problem.frequencies,
        eps=resonant(problem.frequencies),
        eps_total=with_mirror_image(resonant, problem.frequencies),
        settings=problem.record,
        origin=problem.origin,
    )
    _list_excitons(excitons, ctx)
    return excitons
