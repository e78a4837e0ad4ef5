"""How far the separable fit may move the lowest exciton.

The fit misses the short waves of the pair densities, while the longest ones are taken exactly. So its error grows with
the chance that electron and hole sit on the same atom, which rises with the binding energy until the exciton is as
small as a cell. The constants bound the errors of LiF, the BN sheet, MgO and AlN, each against a fit that is 15 times
tighter.
"""

from simple.bse.engines.isdf import SeparableProducts
from simple.jobs.bse.problem import Problem
from simple.runtime.context import Reporter
from simple.units import RY_EV, RY_MEV

_PER_RESIDUAL = 14  # the error of a small exciton, over its binding energy and the residual of the fit
_SMALL_EXCITON = 2.3 / RY_EV  # the binding energy from which on it is small
_WORTH_SAYING = 1 / RY_MEV
_SHARE_OF_WIDTH = 0.25  # a line that moves by this much changes visibly


def report_fit_error(problem: Problem, binding: float, log: Reporter, tolerance_mev: float | None = None) -> None:
    """Give the error of an exciton with this binding energy. Warn if it exceeds a tolerance or shows in a spectrum."""
    fits = [channel.products for channel in problem.data.channels if isinstance(channel.products, SeparableProducts)]
    if not fits or not problem.terms.direct or binding <= 0:
        return
    residual = max(max(fit.valence.residual, fit.conduction.residual) for fit in fits)
    error = _PER_RESIDUAL * residual * binding * min(1, binding / _SMALL_EXCITON)
    allowed = tolerance_mev / RY_MEV if tolerance_mev else _SHARE_OF_WIDTH * problem.record["eta"]
    log.note(fit_error=RY_EV * error)
    finding = f"The separable fit may move the lowest exciton by up to {RY_MEV * error:.1f} meV"
    if error > allowed:
        enough = f"{0.8 * residual * allowed / error:.1e}"
        limit = "binding_tolerance" if tolerance_mev else "a quarter of eta"
        log.warn(f"{finding}, which is more than {limit}. Set s_separable = {enough} in the input of simple.")
    elif error > _WORTH_SAYING:
        log.say(f"{finding}; a lower s_separable lowers that in proportion")
