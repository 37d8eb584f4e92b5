"""What any sounding can and cannot measure."""

from dataclasses import dataclass

import numpy as np

from dwchanest.model import checks
from dwchanest.model.bound import cramer_rao
from dwchanest.model.coverage import (
    BLIND_DB,
    SECTOR_DEG,
    blind_share,
    ends_without_angle,
    unseen_directions,
)
from dwchanest.model.paths import LONGEST_DELAY_S, Paths
from dwchanest.model.recipe import seeded_uniform
from dwchanest.model.response import Flat, Geometry, response_of
from dwchanest.model.sounding import Sounding, delay_window_s, require_sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, FloatArray
from dwchanest.sounding_design import ambiguity
from dwchanest.sounding_design.ambiguity import EndView

# A sidelobe this high makes noise, or a second path, put a path in the wrong place.
HIGH_SIDELOBE_DB = -2.0
# Half a wavelength at the band's lower edge leaves 80° or so, and deserves no warning.
NARROW_VIEW_DEG = 70.0
# The expected error is the median over this many scenes of this many paths.
_SCENES, _PATHS = 9, 4
# A scene takes work in step with carriers times elements. The largest links get fewer scenes.
_SCENE_WORK = 2**22


@dataclass(frozen=True, kw_only=True)
class EndAssessment:
    """One array and its beams. Sidelobes and blind spots count within 60° of broadside.

    Attributes:
        azimuth_resolution_deg: the main lobe's half-power width near broadside; infinite if the
            angle is not seen.
        elevation_resolution_deg: likewise.
        sidelobe_db: the highest ambiguity between two directions in different lobes.
        weakest_db: the power toward the worst direction, against the mean.
        blind_deg: (azimuth, elevation) at the centre of each spot that is 10 dB down or more.
        field_of_view_deg: from broadside; beyond it grating lobes give directions twins.
        squint_deg: how far a beam aimed at 60° has moved at the band's edge.
        squint_loss_db: what that beam has then lost.
    """

    azimuth_resolution_deg: float
    elevation_resolution_deg: float
    sidelobe_db: float
    weakest_db: float
    blind_deg: tuple[tuple[float, float], ...]
    field_of_view_deg: float
    squint_deg: float
    squint_loss_db: float


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """A sounding's figures of merit.

    Attributes:
        tx: the transmit end.
        rx: the receive end.
        delay_resolution_s: the main lobe's half-power width.
        delay_range_s: the unambiguous range: the delay at which the pilots first alias.
        delay_sidelobe_db: the highest lobe within the prefix.
        blind_share: of the pairs of departure and arrival directions, those 10 dB down or more.
        frame_s: how long a frame takes.
        pilot_overhead: the share of the subcarriers that hold pilots.
        time_overhead: the share of a frame that prefixes and the preamble take.
        snr_db: of the expected errors that follow, which come from the Cramér-Rao bound.
        nmse_db: of the channel over the whole band.
        aod_std_deg: of the median path; infinite if the sounding cannot see it.
        aoa_std_deg: likewise.
        delay_std_s: likewise.
        warnings: faults of this sounding, each with its cure.
        notes: what its arrays cannot do, whatever the beams.
    """

    tx: EndAssessment
    rx: EndAssessment
    delay_resolution_s: float
    delay_range_s: float
    delay_sidelobe_db: float
    blind_share: float
    frame_s: float
    pilot_overhead: float
    time_overhead: float
    snr_db: float
    nmse_db: float
    aod_std_deg: float
    aoa_std_deg: float
    delay_std_s: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def assess(
    sounding: Sounding,
    *,
    snr_db: float = 10.0,
    delay_spread_s: float | None = None,
    paths: Paths | None = None,
) -> Assessment:
    """Return a sounding's resolution, ambiguities, blind spots, squint, overhead and error.

    Args:
        sounding: any sounding.
        snr_db: for the expected error.
        delay_spread_s: the latest path that must be measured; by default, the prefix's end.
        paths: the scene of the expected error; by default, seeded scenes of four paths.
    """
    s = require_sounding(sounding)
    snr_db = checks.real_number("snr_db", snr_db, -300.0)
    if delay_spread_s is not None:
        delay_spread_s = require_delay_spread(delay_spread_s)
    views = EndView(s, "tx"), EndView(s, "rx")
    tx, rx = (_assess_end(s, view) for view in views)
    delay = ambiguity.delay_lobes(s)
    scenes = _scenes(s) if paths is None else [paths]
    bounds = [cramer_rao(s, scene, snr_db=snr_db) for scene in scenes]

    def median_std(name: str) -> float:
        return float(np.median([getattr(bound.std, name) for bound in bounds]))

    warnings = _delay_warnings(s, delay, delay_spread_s)
    warnings += _end_warnings("transmit", tx) + _end_warnings("receive", rx)
    warnings += unseen_directions(s)
    blind_ends = ends_without_angle(s)
    return Assessment(
        tx=tx,
        rx=rx,
        delay_resolution_s=delay.resolution_s,
        delay_range_s=delay.range_s,
        delay_sidelobe_db=delay.sidelobe_db,
        blind_share=blind_share(s),
        frame_s=s.frame_len / s.sample_rate,
        pilot_overhead=len(s.pilot_carriers) / s.fft_len,
        time_overhead=1 - s.symbols * s.fft_len / s.frame_len,
        snr_db=snr_db,
        nmse_db=float(np.median([bound.nmse_db for bound in bounds])),
        aod_std_deg=np.inf if "tx" in blind_ends else median_std("aod_deg"),
        aoa_std_deg=np.inf if "rx" in blind_ends else median_std("aoa_deg"),
        delay_std_s=median_std("delay_s"),
        warnings=tuple(warnings),
        notes=(_note("transmit", views[0]), _note("receive", views[1])),
    )


def require_delay_spread(value: object) -> float:
    """Return `value` as a delay in seconds, or ask about its units."""
    spread_s = checks.real_number("delay_spread_s", value, 0.0)
    if spread_s > LONGEST_DELAY_S:
        raise ValueError(
            f"delay_spread_s is {spread_s:g}: is that in nanoseconds or samples? "
            "Give seconds, as in 50e-9"
        )
    return spread_s


def _assess_end(sounding: Sounding, view: EndView) -> EndAssessment:
    wavelength_m = SPEED_OF_LIGHT_M_S / sounding.carrier_hz
    coverage = np.maximum(view.coverage(), 1e-30)
    azimuth_deg, elevation_deg = view.resolution_deg()
    squint_deg, squint_loss_db = _squint(sounding, view)
    return EndAssessment(
        azimuth_resolution_deg=azimuth_deg,
        elevation_resolution_deg=elevation_deg,
        sidelobe_db=view.sidelobe_db(),
        weakest_db=float(10 * np.log10(coverage[view.inside].min())),
        blind_deg=_blind_spots(view, coverage),
        field_of_view_deg=ambiguity.field_of_view_deg(view.array, wavelength_m),
        squint_deg=squint_deg,
        squint_loss_db=squint_loss_db,
    )


def _blind_spots(view: EndView, coverage: FloatArray) -> tuple[tuple[float, float], ...]:
    from scipy import ndimage  # slow to import

    labels, count = ndimage.label(view.inside & (coverage < 10 ** (BLIND_DB / 10)))
    deepest = ndimage.minimum_position(coverage, labels, range(1, count + 1)) if count else []
    azimuths, elevations = view.angles_deg(np.reshape([view.grid[i] for i in deepest], (-1, 2)))
    return tuple(zip(azimuths.tolist(), elevations.tolist(), strict=True))


def _squint(sounding: Sounding, view: EndView) -> tuple[float, float]:
    """Return the turn and the loss at the band's upper edge, along the array's worst axis."""
    response = response_of(view.array)
    if not isinstance(response, Geometry):
        return np.nan, np.nan
    places_m = response.places_m
    if not places_m.size:
        return 0.0, 0.0
    edge_hz, sine = sounding.sample_rate / 2, np.sin(np.radians(SECTOR_DEG))
    moved_deg = np.degrees(np.arcsin(sine / (1 + edge_hz / sounding.carrier_hz)))
    kept = abs(np.exp(2j * np.pi * edge_hz * sine / SPEED_OF_LIGHT_M_S * places_m).mean(axis=0))
    return float(SECTOR_DEG - moved_deg), float(-20 * np.log10(max(kept.min(), 1e-15)))


def _scenes(sounding: Sounding) -> list[Paths]:
    """Return paths within 50° in azimuth and 25° in elevation, and with gains within 10 dB."""
    last_s = max(delay_window_s(sounding)[1], 0)
    work = sounding.fft_len * (sounding.tx.elements + sounding.rx.elements)
    scenes = []
    for u in seeded_uniform("assessment", 0, _SCENES, 7, _PATHS)[: max(_SCENE_WORK // work, 1)]:
        aod, aod_el = response_of(sounding.tx).view.nearest(100 * (u[0] - 0.5), 50 * (u[2] - 0.5))
        aoa, aoa_el = response_of(sounding.rx).view.nearest(100 * (u[1] - 0.5), 50 * (u[3] - 0.5))
        gain = 10 ** (-u[5] / 2) * np.exp(2j * np.pi * u[6])
        scenes.append(Paths(aod, aoa, min(last_s, LONGEST_DELAY_S) * u[4], gain, aod_el, aoa_el))
    return scenes


def _delay_warnings(
    sounding: Sounding, delay: ambiguity.DelayLobes, spread_s: float | None
) -> list[str]:
    if not delay.range_s:
        return ["a single pilot subcarrier cannot measure delay; use two or more"]
    warnings, prefix_s = [], sounding.cp_len / sounding.sample_rate
    wanted_s, what = (prefix_s, "prefix") if spread_s is None else (spread_s, "delay spread")
    if delay.range_s <= wanted_s:
        warnings.append(
            f"the pilots alias delays every {delay.range_s * 1e9:.4g} ns "
            f"({delay.range_s * SPEED_OF_LIGHT_M_S:.3g} m of path), within the {what} of "
            f"{wanted_s * 1e9:.4g} ns; use irregular pilots, or more of them"
        )
    elif delay.sidelobe_db > HIGH_SIDELOBE_DB and spread_s is None:
        warnings.append(
            f"a delay sidelobe reaches {delay.sidelobe_db:.1f} dB; use more pilots, or design them"
        )
    if wanted_s > prefix_s:
        warnings.append(
            f"the delay spread of {wanted_s * 1e9:.4g} ns outlasts the prefix of "
            f"{prefix_s * 1e9:.4g} ns, so symbols leak into each other; raise cp_len"
        )
    return warnings


def _end_warnings(word: str, end: EndAssessment) -> list[str]:
    warnings = []
    if end.field_of_view_deg < NARROW_VIEW_DEG:
        warnings.append(
            f"the {word} array has grating lobes: a path beyond {end.field_of_view_deg:.0f}° from "
            "broadside has a twin; space elements half a wavelength apart, or irregularly"
        )
    if end.sidelobe_db > HIGH_SIDELOBE_DB and end.field_of_view_deg > SECTOR_DEG:
        warnings.append(
            f"the {word} beams confuse some directions (a sidelobe of {end.sidelobe_db:.1f} dB); "
            "use more beams, or design them"
        )
    if end.blind_deg:
        warnings.append(
            f"the {word} beams are blind toward {len(end.blind_deg)} "
            f"{'spot' if len(end.blind_deg) == 1 else 'spots'}, by up to "
            f"{min(-end.weakest_db, 99):.0f} dB; use more beams, or design them"
        )
    return warnings


def _note(word: str, view: EndView) -> str:
    response = response_of(view.array)
    if not isinstance(response, Flat):
        return f"the {word} array is not flat; it is assessed in front, within {SECTOR_DEG:g}°"
    if response.axes[:, 0].any():
        return f"the {word} array is assessed about its broadside, and cannot tell its sides apart"
    return (
        f"the {word} end is one element, and sees no angle",
        f"the {word} array is a line: it sees one cone angle, and cannot tell front from back",
        f"the {word} array is a plane, and cannot tell front from back: "
        "a path from behind is reported at its mirror image in front",
    )[response.dimensions]
