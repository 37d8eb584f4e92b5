"""The measure of fit: whether paths and white noise describe a frame."""

from dwchanest import _kernels
from dwchanest.estimators.core.detection import LEAST_ENERGY
from dwchanest.estimators.core.fit import Fit
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.space import PathSpace

# The misfit starts from this many samples of perfect fit, so that short frames do not alarm.
MISFIT_PRIOR_SAMPLES = 8
# So many paths at the strongest one's delay, and in line with it, are the marks of array errors.
LEAST_GHOSTS = 3
# With fewer beams than this for each weak path at one delay, paths in any direction would fit.
BEAMS_PER_PATH = 10
ALIKE = RESOLUTION / 3


def misfit_of(space: PathSpace, frame: _kernels.Frame, fit: Fit) -> float:
    """Return how far the frame's residual is from white noise, where a wrong model shows most.

    Element and chain errors, near sources and diffuse echoes leave energy at the strongest path's
    delay, spread over the beams. An uneven frequency response leaves it in that path's direction,
    spread over the pilots. The misfit is the larger of the two, per sample, over the noise.
    """
    paths = len(fit.gains)
    if not paths:
        return 1.0
    by_beam, beams, by_pilot, pilots = frame.structure(fit.points[fit.strongest])
    if paths > LEAST_GHOSTS and space.delays.seen:
        by_beam += _ghost_energy(space, fit, beams)

    def excess(energy: float, count: float) -> float:
        spare = space.freedom(paths) - count
        rest = (fit.residual - energy) / spare if spare > count else fit.noise_var
        noise_var = max(rest if rest > 0 else fit.noise_var, LEAST_ENERGY / count)
        return (energy / noise_var + MISFIT_PRIOR_SAMPLES) / (count + MISFIT_PRIOR_SAMPLES)

    return max(excess(by_beam, max(beams, 1)), excess(by_pilot, max(pilots, 1)))


def _ghost_energy(space: PathSpace, fit: Fit, beams: float) -> float:
    """Return the energy of weak paths that have soaked up the strongest path's array errors."""
    delays = fit.points[:, -1].tolist()
    if sum(abs(delay - delays[fit.strongest]) < ALIKE for delay in delays) <= LEAST_GHOSTS:
        return 0.0
    close = abs(fit.points - fit.points[fit.strongest]) < ALIKE
    in_line = close[:, space.parts[0]].all(axis=1) ^ close[:, space.parts[1]].all(axis=1)
    ghosts = close[:, -1] & (fit.energies < fit.energies[fit.strongest] / 4)
    if ghosts.sum() * BEAMS_PER_PATH < beams:
        ghosts &= in_line
    return float(fit.energies[ghosts].sum()) if ghosts.sum() >= LEAST_GHOSTS else 0.0
