"""The panels of results at a finite momentum."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from simple.plots.curves import View
from simple.plots.panels import Runs, mark_vertices
from simple.results import LossSpectrum

_LARGEST_DOT = 90  # points²
_LOSS = r"Loss function, $-\mathrm{Im}\,1/\varepsilon$"


def losses_of(runs: Runs) -> list[tuple[str, LossSpectrum]]:
    """Return each loss function with its label."""
    found = [(run.label, loss) for run in runs for loss in (run.results.loss, run.results.bse_loss) if loss]
    return [(f"{label}: {_method(loss)}" if len(runs) > 1 else _method(loss), loss) for label, loss in found]


def _method(loss: LossSpectrum) -> str:
    return "BSE" if loss.is_bse else "RPA" if loss.settings["local_field_cutoff"] else "IP"


def loss_curves(axes: Any, runs: Runs, view: View) -> None:
    """Draw the loss functions that are of one momentum, and beside each that of independent particles."""
    singles = [(label, loss) for label, loss in losses_of(runs) if not len(loss.vertices)]
    for number, (label, loss) in enumerate(singles):
        shown = view.shows(loss.energies)
        q = ", ".join(f"{x:.3g}" for x in loss.momenta[0])
        axes.plot(loss.energies[shown], loss.loss[0, shown], color=f"C{number}", label=f"{label}, q = ({q})")
        if _method(loss) != "IP":
            axes.plot(loss.energies[shown], loss.loss_independent[0, shown], "--", color=f"C{number}", label="IP")
    axes.set(xlabel="Energy (eV)", ylabel=_LOSS, ylim=(0, None))


def loss_map(axes: Any, _: Runs, view: View, label: str, loss: LossSpectrum) -> None:
    shown = view.shows(loss.energies)
    values = np.maximum(loss.loss[:, shown].T, 0)
    mesh = axes.pcolormesh(
        loss.distances, loss.energies[shown], values, cmap="magma", norm=PowerNorm(0.5, 0), rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=_LOSS)
    mark_vertices(axes, loss, "q")
    axes.grid(False)
    axes.set(ylabel="Energy (eV)")
    axes.set_title(label, parse_math=False)


def exciton_bands(axes: Any, runs: Runs, _: View) -> None:
    for run in runs:
        if bands := run.results.exciton_bands:
            axes.plot(bands.distances, bands.energies, color=run.colour, linewidth=1)[0].set_label(run.label)
            sizes = _LARGEST_DOT * bands.strengths / max(bands.strengths.max(), 1e-30)
            axes.scatter(np.repeat(bands.distances, sizes.shape[1]), bands.energies, sizes, color=run.colour, alpha=0.5)
            mark_vertices(axes, bands, "Q")
    axes.set(ylabel="Exciton energy (eV)", title="Dots: the strength along Q")
