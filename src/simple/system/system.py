"""From a save folder to the Hamiltonian of pw.x, and to its band model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from simple import ob
from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import K_TOLERANCE, distance_to
from simple.crystal.symmetry import Symmetry
from simple.crystal.vacuum import Geometry, Sheet
from simple.device import HOST
from simple.errors import SimpleError
from simple.gw.operators import Operators
from simple.gw.prepared import GwOutput
from simple.kohn_sham import potential
from simple.kohn_sham.added_potential import AddedPotential
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import Density, OnSite, spin_swaps_of, symmetry_of
from simple.kohn_sham.hamiltonian import Fields, Hamiltonian, VelocityTerms, hamiltonians, velocity_terms
from simple.kohn_sham.one_centre import one_centre_strengths
from simple.kohn_sham.saved_states import KList, SavedStates, spanning_cube, unfold
from simple.kohn_sham.vacuum_level import vacuum_level
from simple.qe_reader.functional import functional_named
from simple.qe_reader.pp_plot import read_potential
from simple.qe_reader.run import SaveFolder
from simple.qe_reader.schema import Schema
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening.ritz_rpa import RitzRpa
from simple.states.band_model import BandModel, where_quickest
from simple.states.constants import SLIGHT_OVERLAP
from simple.states.edges import BandEdges
from simple.states.filled_bands import check_edges, filled_bands, whole_bands
from simple.states.prepared_model import PreparedModel
from simple.states.quasiparticles import StateCorrection
from simple.states.ritz_grid import RitzGrid
from simple.states.ritz_solver import RitzSolver
from simple.system.edges import DOUBTFUL_GAP, as_interpolated, exact_edges, interpolated_edges, saved_edges
from simple.system.self_checks import Channel, check_eigenvalues, check_interpolation, check_moment
from simple.system.semilocal import SEMILOCAL, MisfitError, SemilocalFit

_FEW_POINTS = 10  # that any job with Ritz states solves
_SPARE_LOW_BANDS = 8  # empty ones that the Ritz states get right; a large cell gets half as many as it has filled ones


def refuse_extra_terms(schema: Schema, potential_is_given: bool) -> None:
    if schema.nonlocal_terms:
        raise SimpleError(
            f"The pw.x run used {' and '.join(schema.nonlocal_terms)}, so its Hamiltonian cannot be rebuilt.",
            "Run pw.x without it. With norm-conserving potentials the BSE on the states of pw.x needs none: "
            "calc_mode = 0, without interp_grid or w_type = 2.",
        )
    if schema.local_terms and not potential_is_given:
        raise SimpleError(
            f"The pw.x run used {' and '.join(schema.local_terms)}, which is not added to the rebuilt potential.",
            "Give the local potential from pp.x (plot_num=1) as potential_file.",
        )


@dataclass(frozen=True)
class SystemPlan:
    bands: int  # the basis is made from the lowest of the run
    interpolated: int  # the lowest of those that will be used
    threshold: float
    potential_files: tuple[str, ...]
    check_eigenvalues: bool  # where the job needs no Hamiltonian
    check_interpolation: bool
    plane: Sheet | None = None  # if only k-points in its plane are wanted
    single_point: bool = False  # only the one k-point of the run is wanted, as for a molecule

    @property
    def is_for_whole_zone(self) -> bool:
        return not (self.plane or self.single_point)


@dataclass(frozen=True)
class System:
    """Works out what the steps of a job ask of a run: once, and only if they ask. All ranks must ask alike."""

    run: SaveFolder
    geometry: Geometry
    plan: SystemPlan
    ctx: Context
    earlier: GwOutput | None = None  # of this run; its band model and its edges are taken as they are
    scalar: "System | None" = None  # this one before it got spin-orbit coupling; GW works on that

    @cached_property
    def density(self) -> Density:
        """That of pw.x."""
        density = self.ctx.comm.together(self.run.density)
        check_moment(self.run.state, density, has_gap=self.geometry.is_molecule)
        return density

    def functional(self) -> Functional:
        return functional_named(SEMILOCAL if self.run.schema.beyond_semilocal else self.run.state.functional)

    def _given_potential(self, density: Density) -> Array:
        state = self.run.state
        files = self.plan.potential_files
        if density.magnetisation.shape[1] == 3 and abs(density.magnetisation).max() * state.crystal.volume > 1e-4:
            raise SimpleError(
                "potential_file cannot hold the magnetic field of a noncollinear run.",
                "Leave it out, and use a functional that is built in or in libxc.",
            )
        if len(files) != len(state.energies):
            raise SimpleError(
                f"potential_file names {len(files)} file(s), and the run has {len(state.energies)} spin channel(s).",
                "Give one file, or with nspin = 2 those of spin_component = 1 and 2.",
            )
        # With and without symmetry, pw.x may choose different grids for the same cell.
        return np.stack([potential.resample(read_potential(Path(name), state), state.dense_grid) for name in files])

    def _potential(self, density: Density) -> Array:
        if self.plan.potential_files:
            return self._given_potential(density)
        return potential.local_potential(self.run.state, density, self.functional())

    @cached_property
    def symmetry(self) -> Symmetry:
        """The symmetry of the ground state, and of any applied field, which the density may hardly show."""
        density = self.density

        def find() -> Symmetry:
            state = self.run.state
            fields = list(self._given_potential(density)) if self.plan.potential_files else []
            fields += [potential.applied_field(state, density)] if state.sawtooth else []
            return symmetry_of(state, density, tuple(potential.from_grid(v, density.gset.miller) for v in fields))

        return self.ctx.comm.on_root(find)

    @cached_property
    def vacuum_level(self) -> float | None:
        if self.geometry.is_bulk or self.plan.potential_files:
            return None
        added = self.run.added_potential
        density = added.density_from(self.density) if added else self.density
        return self.ctx.comm.on_root(lambda: vacuum_level(self.run.state, density, self.geometry))

    def _spin_swaps(self) -> Symmetry:
        density = self.density
        return self.ctx.comm.on_root(lambda: spin_swaps_of(self.run.state, density))

    @cached_property
    def klist(self) -> KList:
        state = self.run.state
        klist = unfold(state, lambda: self.symmetry, self._spin_swaps)
        if klist.operations.any():
            self.ctx.log.say(
                f"Unfolded {len(state.kpoints)} k-points by symmetry to the {len(klist)} of the whole grid"
            )
        return klist

    def _one_centre(self) -> OnSite:
        run = self.run
        comm = self.ctx.comm
        if not run.state.is_paw:
            return {}
        try:
            functional = self.functional()
        except SimpleError as error:
            raise SimpleError(
                f"{error.cause} PAW needs it within the spheres, which potential_file does not cover.",
                "Run pw.x with another functional or with ultrasoft potentials, or install the [libxc] extra.",
            ) from error
        occupations = comm.together(run.paw_occupations)
        if not self.density.magnetisation.size:  # with spinors, pw.x lists the magnetisation even then
            occupations = {atom: parts[:1] for atom, parts in occupations.items()}
        return one_centre_strengths(run.state, occupations, functional, comm)

    @cached_property
    def fields(self) -> Fields:
        """What the Hamiltonian of pw.x takes from its density."""
        comm = self.ctx.comm
        density = self.density
        occupations = comm.together(self.run.hubbard_occupations)
        one_centre = self._one_centre()
        return Fields(comm.together(lambda: self._potential(density)), density.gset, one_centre, occupations)

    def _terms_with(self, added: AddedPotential | None) -> tuple[Array, VelocityTerms]:
        """Return the local potential on the dense grid, and all other terms."""
        state = self.run.state
        local = self.fields.potential
        assert local is not None
        if added:
            local = local + added.on_grid(state.dense_grid, len(local))
        return local, velocity_terms(state, replace(self.fields, potential=local))

    @cached_property
    def _terms(self) -> tuple[Array, VelocityTerms]:
        return self._terms_with(self.run.added_potential)

    @property
    def local_potential(self) -> Array:
        """On the dense grid, with any potential that has been added to the run."""
        return self._terms[0]

    def whole_hamiltonians(self, gset: GSet, added: AddedPotential | None = None) -> list[Hamiltonian]:
        """Return the Hamiltonian of each spin channel, for one rank to work with alone.

        A potential that is `added` takes the place of any that the run has.
        """
        return hamiltonians(self.run.state, *(self._terms_with(added) if added else self._terms), gset, Comm())

    def channels(self, klist: KList, gset: GSet, bands: slice) -> list[Channel]:
        run = self.run
        comm = self.ctx.comm
        return [
            (hamiltonian, SavedStates(run.state, run.waves, klist, gset, channel, bands, comm))
            for channel, hamiltonian in enumerate(hamiltonians(run.state, *self._terms, gset, comm, self.ctx.map))
        ]

    def terms_for_velocities(self) -> tuple[VelocityTerms, str]:
        """Return the non-local terms for the velocities of the states of pw.x, and the names of any that are not known.

        Norm-conserving ones need no density. They can do without the commutator, and so without an unknown term.
        """
        run = self.run
        unknown = self.run.schema.nonlocal_terms
        if run.state.is_augmented:
            terms = self._terms[1]
        elif run.state.hubbard and not self.ctx.comm.on_root(lambda: run.has_hubbard_occupations):
            terms = velocity_terms(run.state, Fields())
            unknown = (*unknown, "DFT+U, without its occup.txt")
        else:
            occupations = self.ctx.comm.together(run.hubbard_occupations)
            terms = velocity_terms(run.state, Fields(hubbard_occupations=occupations))
        return terms, " and ".join(unknown)

    @cached_property
    def semilocal_fit(self) -> SemilocalFit:
        """The states of a hybrid or meta-GGA run beside those of the rebuilt Hamiltonian, which they must fit."""
        state = self.run.state
        terms = self._terms
        fit = SemilocalFit.of(self.run, self.klist, lambda gset: hamiltonians(state, *terms, gset, Comm()), self.ctx)
        fit.check(self.ctx.log)
        return fit

    def fit_for_dipoles(self) -> SemilocalFit | None:
        """Return the fit that corrects the dipoles of a hybrid or a meta-GGA. Norm-conserving ones can do without."""
        if not self.run.schema.beyond_semilocal:
            return None
        if self.run.state.is_augmented:
            return self.semilocal_fit
        if not (obstacle := self.ctx.comm.on_root(self.obstacle)):
            try:
                return self.semilocal_fit
            except MisfitError as error:
                obstacle = error.cause
        self.ctx.log.warn(f"The states of pw.x were not checked, and their dipoles were not corrected. {obstacle}")
        return None

    def obstacle(self) -> str:
        """Return why the Hamiltonian cannot be rebuilt, or an empty string if it can."""
        if not self.run.has_density:
            return "The save folder holds no density."
        if self.run.state.hubbard and not self.run.has_hubbard_occupations:
            return "The save folder lacks the occup.txt of DFT+U."
        if potential.footprint(self.run.state).copied > self.ctx.memory:
            return "The potential does not fit in memory."
        try:
            refuse_extra_terms(self.run.schema, bool(self.plan.potential_files))
            if not self.plan.potential_files:
                self.functional()
        except SimpleError as error:
            return error.cause
        return ""

    def check_states(self, klist: KList, gset: GSet, bands: slice) -> None:
        """Check that the saved states and energies belong together, for a job that otherwise needs no Hamiltonian."""
        if self.run.state.is_augmented:
            self._terms  # noqa: B018  The velocities need them in any case, so an obstacle is an error.
        obstacle = (
            self.ctx.comm.on_root(self.obstacle) if self.plan.check_eigenvalues else "check_eigenvalues is false."
        )
        if obstacle:
            self.ctx.log.warn(f"The states of pw.x were not checked against their eigenvalues. {obstacle}")
            return
        way_out = " If pw.x had a term that its XML does not record, set check_eigenvalues = .false."
        check_eigenvalues(self.channels(klist, gset, bands), self.ctx, way_out)

    def _spanning_cube(self) -> KList:
        reciprocal = self.run.state.crystal.reciprocal
        plane = self.plan.plane
        if self.plan.single_point:
            return replace(self.klist, points=self.klist.points % 1)
        if plane and abs(self.klist.points[:, plane.axis]).max() < K_TOLERANCE:
            klist = spanning_cube(self.klist, plane.upright(reciprocal), plane.axis)
        else:
            klist = spanning_cube(self.klist, reciprocal)
        if klist.images:
            at_gamma = abs(klist.points[-1] - np.rint(klist.points[-1])).max() < K_TOLERANCE
            of = "Gamma" if at_gamma else "the k-points closest to Gamma"
            self.ctx.log.say(f"Added {klist.images} periodic images of {of}, so that the k-points span the unit cube")
        return klist

    def _from_earlier(self, model: PreparedModel, klist: KList) -> PreparedModel:
        models = tuple(replace(each, basis=each.basis.divided(self.ctx.comm)) for each in model.channels)
        if self.plan.check_interpolation:
            channels = self.channels(klist, models[0].basis.gset, slice(0, model.bands))
            check_interpolation(models, channels, self.plan.interpolated, self.ctx)
        return replace(model, channels=models, correction=None, edges=None)

    @cached_property
    def rebuilt(self) -> PreparedModel:
        """The band model, with my G of its basis."""
        state = self.run.state
        plan = self.plan
        ctx = self.ctx
        refuse_extra_terms(self.run.schema, bool(self.plan.potential_files))
        ctx.require("the potential", potential.footprint(state), "Use fewer ranks on each node.")
        klist = self._spanning_cube()
        if self.earlier:
            return self._from_earlier(self.earlier.model, klist)
        gset = GSet.covering(state.crystal.reciprocal, state.ecutwfc, klist.points)
        channels = self.channels(klist, gset, slice(0, plan.bands))
        if self.run.schema.beyond_semilocal:
            self.semilocal_fit  # noqa: B018  It is the check of such a run.
        elif not self.run.added_potential:  # whose states are our own
            check_eigenvalues(channels, ctx)

        work = ob.work(channels[0][1])
        ctx = ctx.for_work("the optimal basis", replace(work, memory=work.memory * len(channels)))
        bases = [ob.optimal_basis(states, plan.threshold, ctx) for _, states in channels]
        if min(basis.size for basis in bases) < plan.bands:
            raise SimpleError(
                f"The optimal basis is smaller than the {plan.bands} bands it must give.", "Lower s_bands."
            )
        models = tuple(BandModel.of(h, basis) for (h, _), basis in zip(channels, bases, strict=True))
        if plan.check_interpolation:
            check_interpolation(models, channels, plan.interpolated, ctx)
        models = tuple(model.on(HOST) for model in models)
        return PreparedModel(models, self.symmetry, klist.points, plan.bands, correction=None, edges=None)

    def ritz_rpa(self, filled: Sequence[int], added: AddedPotential | None = None) -> RitzRpa:
        """Return what gives bands of our own, for a crystal with so many filled bands in each spin channel.

        With a potential that is `added`, they are the bands of that.
        """
        state = self.run.state
        rebuilt = self.rebuilt
        spare = _SPARE_LOW_BANDS * self.run.state.components
        whole = self.whole_hamiltonians(self.models[0].basis.gset, added)
        models = where_quickest(self.models, _FEW_POINTS, self.ctx)
        if added:
            models = [BandModel.of(h, old.basis) for h, old in zip(whole, models, strict=True)]
        solvers = [
            RitzSolver(state, rebuilt.symmetry, hamiltonian, model, count, count + max(spare, count // 2), bool(added))
            for hamiltonian, model, count in zip(whole, models, filled, strict=True)
        ]
        return RitzRpa(solvers, rebuilt.symmetry, rebuilt.basis_points)

    def gw_operators(self, grids: Sequence[RitzGrid]) -> Operators:
        functional = self.ctx.comm.together(self.functional)
        return Operators.of(grids, self.density, functional, self.run.added_potential, self.ctx)

    @cached_property
    def models(self) -> list[BandModel]:
        """The band model of each spin channel, with the whole basis on every rank."""
        return [model.whole() for model in self.rebuilt.channels]

    @property
    def _flat_axes(self) -> Array:
        return self.geometry.across | self.plan.single_point

    def whole_model(self, correction: StateCorrection | None) -> PreparedModel:
        return replace(self.rebuilt, channels=tuple(self.models), correction=correction)

    def _searched_edges(self, filled: Sequence[int], correction: StateCorrection | None) -> BandEdges:
        state = self.run.state
        model = self.whole_model(correction)
        has_two_levels = state.fixed_moment is not None
        return interpolated_edges(model, filled, state.crystal, self._flat_axes, has_two_levels, self.ctx)

    @cached_property
    def edges(self) -> BandEdges | None:
        """The edges of the Kohn-Sham bands over the whole zone, or None if the electrons fill no whole bands."""
        state = self.run.state
        if self.earlier:
            return self.earlier.kohn_sham_edges
        if not (filled := whole_bands(state)):
            return None
        if (saved := saved_edges(state, filled)).gap < -SLIGHT_OVERLAP:
            return saved
        found = self._searched_edges(filled, None)
        check_moment(state, self.density, found.has_gap)
        if found.gap < -SLIGHT_OVERLAP or self.run.schema.beyond_semilocal:
            return found
        off_basis_points = distance_to(found.points.reshape(-1, 3), self.rebuilt.basis_points, state.crystal.reciprocal)
        if off_basis_points.max() < K_TOLERANCE and np.isfinite(saved.bottom):
            return saved
        return exact_edges(found, saved, self.ritz_rpa(filled).solvers, self._flat_axes, self.ctx)

    def model_edges(self, correction: StateCorrection | None) -> BandEdges | None:
        """Return the edges as the band model has them. A correction may open a gap between bands that touch."""
        before = self.edges
        if not before or before.gap < -SLIGHT_OVERLAP:
            return before
        if correction:
            after = self._searched_edges(before.filled.tolist(), correction)
            return after if before.has_gap or after.gap > DOUBTFUL_GAP else before
        after = as_interpolated(before, self.whole_model(None), self._flat_axes, self.ctx)
        return after if before.has_gap and after.has_gap else before

    def insulating_edges(self) -> BandEdges:
        """Return the edges of the Kohn-Sham bands, or refuse a crystal without a gap."""
        filled_bands(self.run.state)  # it says why the electrons fill no whole bands
        assert self.edges
        check_edges(self.edges)
        return self.edges
