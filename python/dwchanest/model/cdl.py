"""The clustered delay line (CDL) channels of 3GPP TR 38.901, section 7.7.1, as paths."""

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks
from dwchanest.model.cdl_tables import PROFILES, RAY_OFFSETS
from dwchanest.model.paths import Paths
from dwchanest.model.placement import FIRST_DELAY_S, Placement, from_zenith
from dwchanest.model.recipe import seeded_uniform

DELAY_SPREAD_S = 10e-9
"""The shortest of the report's example spreads: an indoor link."""
# A hundred times the report's longest example. A longer one was typed in nanoseconds.
_LONGEST_SPREAD_S = 1e-4


def cdl_paths(
    profile: str,
    delay_spread_s: float = DELAY_SPREAD_S,
    *,
    seed: int = 0,
    tx_orientation_deg: ArrayLike = 0.0,
    rx_orientation_deg: ArrayLike = 0.0,
    first_delay_s: float | None = FIRST_DELAY_S,
) -> Paths:
    """Draw one downlink channel of a CDL profile, in one polarisation, with no Doppler.

    Each cluster is 20 rays of equal power and one delay. Their four angles are coupled at random,
    and their phases are random. The powers sum to 1.

    Args:
        profile: "A" to "E", or "CDL-A" to "CDL-E". D and E have a line of sight.
        delay_spread_s: the RMS delay spread.
        seed: one seed gives the same paths on every machine.
        tx_orientation_deg: where the base station's array faces, as in `read_rays`.
        rx_orientation_deg: the same for the terminal. At 180 it faces the base station.
        first_delay_s: the delay of the first cluster.

    Returns:
        The line of sight, if there is one, then the rays of each cluster in the report's order.
    """
    table = PROFILES[profile_name(profile)]
    if checks.real_number("delay_spread_s", delay_spread_s, 0) > _LONGEST_SPREAD_S:
        raise ValueError(
            f"delay_spread_s is {delay_spread_s:g}: is that in nanoseconds? "
            "Give seconds, as in 30e-9"
        )
    seed = checks.whole_number("seed", seed, 0)
    placement = Placement(tx_orientation_deg, rx_orientation_deg, first_delay_s)
    clusters, count = np.array(table.clusters), len(RAY_OFFSETS)
    coupling = seeded_uniform("cdl coupling", seed, len(clusters), count, 4).argsort(axis=1)
    rays = np.repeat(clusters[:, None], count, axis=1)
    rays[..., 1] -= 10 * np.log10(count)
    rays[..., 2:] += np.array(RAY_OFFSETS)[coupling] * table.spreads_deg
    rows = np.vstack([*table.line_of_sight, *rays])
    delay, power_db, aod_deg, aoa_deg, zod_deg, zoa_deg = rows.T
    power = 10 ** (power_db / 10)
    phase = 2 * np.pi * seeded_uniform("cdl phase", seed, len(power))
    gain = np.sqrt(power / power.sum()) * np.exp(1j * phase)
    departure, arrival = from_zenith(zod_deg, aod_deg), from_zenith(zoa_deg, aoa_deg)
    return placement.paths(departure, arrival, delay * delay_spread_s, gain)


def profile_name(profile: object) -> str:
    """Return "CDL-A" for "a", "cdl_a" and the like."""
    letter = str(profile).strip().upper().removeprefix("CDL").lstrip("-_ ")
    if f"CDL-{letter}" not in PROFILES:
        raise ValueError(f"unknown CDL profile {profile!r}; choose from {', '.join(PROFILES)}")
    return f"CDL-{letter}"
