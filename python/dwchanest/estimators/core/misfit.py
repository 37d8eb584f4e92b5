"""The measure of fit: whether the model and white noise describe a frame."""

from collections.abc import Sequence

from dwchanest import _kernels
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.space import PathSpace

# The misfit starts from this many samples of perfect fit, so that short frames do not alarm.
MISFIT_PRIOR_SAMPLES = 8


def misfit_of(
    space: PathSpace, frame: _kernels.Frame, posterior: Posterior, least_share: float
) -> float:
    """Return the misfit of the frame's residual, which must be that of `posterior`."""
    if not len(posterior.gains):
        return 1.0
    structure = frame.structure(posterior.points[posterior.strongest])
    freedom = space.freedom(len(posterior.gains))
    return misfit(structure, posterior.residual, freedom, least_share)


def misfit(
    structure: Sequence[float],
    residual: float,
    freedom: float,
    least_share: float,
) -> float:
    """Return how far a residual is from white noise, where a wrong model shows most.

    Element and chain errors, near sources and diffuse echoes leave energy at the strongest path's
    delay, spread over the beams. An uneven frequency response leaves it in that path's direction,
    spread over the pilots. The misfit is the larger of the two, per sample, over the noise.

    Args:
        structure: the residual's energy along that path with a free gain for each beam, and the
            number of beams; then the same for each pilot.
        residual: its whole energy.
        freedom: the samples that are left to it.
        least_share: the energy that no model is expected to explain.
    """

    def excess(energy: float, count: float) -> float:
        spare = freedom - count
        rest = (residual - energy) / spare if spare > count else 0
        noise_var = max(rest if rest > 0 else residual / max(freedom, 1), least_share / count)
        return (energy / noise_var + MISFIT_PRIOR_SAMPLES) / (count + MISFIT_PRIOR_SAMPLES)

    by_beam, beams, by_pilot, pilots = structure
    return max(excess(by_beam, max(beams, 1)), excess(by_pilot, max(pilots, 1)))
