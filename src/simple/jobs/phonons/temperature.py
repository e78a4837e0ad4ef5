"""The key temperature of `simple`, and what the second programs make of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.files import store
from simple.jobs.provenance import provenance_of
from simple.jobs.settings import PrepareSettings
from simple.jobs.settings.common import SecondSettings
from simple.jobs.settings.prepare import PHONON_OUTPUT
from simple.optics.thermal import AssistedAbsorption, DirectLines, Lifetimes, Thermal
from simple.phonons.prepared import PhononOutput
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context, Reporter
from simple.states.correction import GapCorrection
from simple.states.edges import BandEdges
from simple.units import RY_EV

_REMEDY = "Run ph.x, and then simple with calc_mode = 3 and the same prefix and outdir."


def saved_phonons(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> PhononOutput | None:
    if settings.temperature is None:
        return None
    path = settings.file(PHONON_OUTPUT)
    output: PhononOutput = store.load(path, PhononOutput, ctx.comm, _REMEDY)
    if output.provenance.system != provenance_of(run).system:
        raise SimpleError(f"{path} is of another crystal, or of other potentials, than the pw.x run.", _REMEDY)
    ctx.log.say(f"The bands move to {settings.temperature:g} K, as {path} has it. Thermal expansion is left out")
    return output


def wanted_parts(thermal: Thermal | None, settings: SecondSettings) -> Thermal | None:
    if not thermal:
        return None
    return replace(
        thermal,
        lifetimes=thermal.lifetimes if settings.lifetimes else None,
        assisted=thermal.assisted if settings.phonon_assisted else None,
    )


def report_lifetimes(lifetimes: Lifetimes | None, log: Reporter) -> None:
    if lifetimes:
        widths = RY_EV * np.interp(np.array([0, 2, 4]) / RY_EV, lifetimes.heights, lifetimes.widths)
        sizes = "{:.3f}, {:.3f} and {:.3f}".format(*widths)
        log.say(f"At 0, 2 and 4 eV above the onset the lifetimes give the lines half widths of {sizes} eV")
        log.note(lifetime_widths=widths)


def assisted_part(
    assisted: AssistedAbsorption,
    frequencies: Array,
    edges: BandEdges,
    correction: GapCorrection | None,
    binding: float | None,
    of_direct_lines: Callable[[Array], Array],
    log: Reporter,
) -> Array:
    """Return what the absorption with a phonon adds to ε. The last arguments are those of `DirectLines`."""
    scissor = correction.scissor if correction else 0.0
    gap = edges.gap + scissor
    direct = DirectLines(edges.direct_gap + scissor, binding, of_direct_lines)
    log.say(f"From {RY_EV * gap:.2f} to {RY_EV * direct.onset:.2f} eV the crystal absorbs with a phonon")
    log.note(assisted_range=[RY_EV * gap, RY_EV * direct.onset])
    return assisted(frequencies, gap, direct)
