"""One trial: a simulated frame, each method's estimate of it, and how far each is off.

Only this file compares estimates with the truth. It runs in the workers.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

import dwchanest
from dwchanest.estimators.baselines.per_pilot import PerPilotEstimate
from dwchanest.estimators.core.report import NO_SQUINT
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import Estimator
from dwchanest.model.bound import cramer_rao
from dwchanest.model.observation import (
    noise_var_of,
    observe_channel,
    simulate,
    total_energy,
    whitener,
)
from dwchanest.model.paths import Paths
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray, IntArray
from dwchanest.sweeps.plan import BOUND, Method, Point

Outcome: TypeAlias = dict[str, Any]
"""A method's figures in one trial by name, or its `error`."""

# Channel entries compared at a time, which bounds a worker's memory.
_BATCH_ENTRIES = 2**18
_PATHS, _NOISE, _OTHERS = 0, 1, 2
# Draws of the scene that stand for its covariance. Each has 20 of a CDL cluster's 400 directions.
_COVARIANCE_DRAWS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """All that a worker needs. It holds no file name, so workers need no shared disk."""

    number: int
    sounding: Sounding
    truth: Paths
    snr_db: float
    seed: int
    methods: tuple[Method, ...]
    whole_band: bool
    keep_angles: bool
    release: str
    band_step: int = 1
    others: tuple[Paths, ...] = ()
    """Draws of the scene that no trial uses, for `lmmse`."""

    @classmethod
    def at(cls, point: Point, number: int, methods: tuple[Method, ...]) -> Trial:
        """Return a trial whose paths and noise follow from the seed and `number` alone."""
        return cls(
            number=number,
            sounding=point.sounding,
            truth=point.scene.draw(number, np.random.default_rng([point.seed, number, _PATHS])),
            snr_db=point.snr_db,
            seed=point.seed,
            methods=methods,
            whole_band=point.whole_band,
            band_step=point.band_step,
            keep_angles=point.keep_angles,
            release=dwchanest.__version__,
            others=_other_draws(point) if any(m.method == "lmmse" for m in methods) else (),
        )


@lru_cache(maxsize=1)
def _other_draws(point: Point) -> tuple[Paths, ...]:
    count = max(_COVARIANCE_DRAWS, *(dict(m.options).get("training", 0) for m in point.methods))
    rng = np.random.default_rng([point.seed, 0, _OTHERS])
    return tuple(point.scene.draw(-1 - number, rng) for number in range(count))


def run_trial(trial: Trial) -> list[Outcome]:
    """Return each method's outcome. One method's failure does not touch the others."""
    if trial.release != dwchanest.__version__:
        raise RuntimeError(
            f"it has dwchanest {dwchanest.__version__}, not {trial.release}; install the same"
        )
    # More threads would fight the other workers, and could change a sum's last bit.
    with threadpool_limits(1):
        frame = cache(partial(_Frame, trial))
        return [_outcome(frame, method) for method in trial.methods]


def _outcome(frame: Callable[[], _Frame], method: Method) -> Outcome:
    try:
        return frame().bound() if method == BOUND else frame().score(method)
    except Exception as error:
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        return {"error": f"{kind}{error}"}


# Trials come point by point, so only the current point's estimators are worth keeping.
@lru_cache(maxsize=8)
def _estimator(sounding: Sounding, method: str, options: tuple[tuple[str, Any], ...]) -> Estimator:
    return Estimator(sounding, method, **dict(options))


@lru_cache(maxsize=4)
def _lmmse(
    sounding: Sounding, method: Method, others: tuple[Paths, ...], snr_db: float
) -> Estimator:
    """Return LMMSE that is told the scene's covariance, or trained on frames at this SNR."""
    options = dict(method.options)
    if count := options.pop("training", 0):
        rng = np.random.default_rng([0, 0, _OTHERS])
        frames = [simulate(sounding, draw, snr_db=snr_db, seed=rng) for draw in others[:count]]
        return Estimator(sounding, "lmmse", training=frames, **options)
    return Estimator(sounding, "lmmse", covariance=others[:_COVARIANCE_DRAWS], **options)


class _Frame:
    def __init__(self, trial: Trial) -> None:
        self.trial, self.sounding, self.truth = trial, trial.sounding, trial.truth
        self.clean = simulate(self.sounding, self.truth)
        self.noise_var = noise_var_of(self.sounding, self.clean, trial.snr_db)
        rng = np.random.default_rng([trial.seed, trial.number, _NOISE])
        self.y = simulate(self.sounding, self.truth, noise_var=self.noise_var, seed=rng)
        self.whitener = whitener(self.sounding.combiner)
        self.signal = total_energy(self.whitener @ self.clean)

    def score(self, method: Method) -> Outcome:
        told = {"num_paths": len(self.truth)} if method.method == "esprit" else {}
        options = tuple((told | dict(method.options)).items())
        if method.method == "lmmse":
            estimator = _lmmse(self.sounding, method, self.trial.others, self.trial.snr_db)
        else:
            estimator = _estimator(self.sounding, method.method, options)
        start_s = time.thread_time()
        estimate = estimator.estimate(self.y)
        cpu_s = time.thread_time() - start_s

        pilots = self.sounding.pilot_carriers
        truth, channel = self.truth.channel(self.sounding, pilots), estimate.channel(pilots)
        signal_error = self.whitener @ (observe_channel(self.sounding, channel) - self.clean)
        merged, counts = channel, np.array(len(estimate.paths))
        if isinstance(estimate, PerPilotEstimate):
            merged, counts = estimate.paths.channel(self.sounding, pilots), estimate.pilot_counts
        outcome: Outcome = {
            "pilot_nmse_db": _db(total_energy(channel - truth), total_energy(truth)),
            "merged_nmse_db": _db(total_energy(merged - truth), total_energy(truth)),
            "signal_nmse_db": _db(total_energy(signal_error), self.signal),
            **self._angle_errors(estimate.paths),
            "path_count": len(estimate.paths),
            "right_count": float(len(estimate.paths) == len(self.truth)),
            "pilot_right_count": float(np.mean(counts == len(self.truth))),
            "cpu_s": cpu_s,
        }
        # A sweep ignores squint on purpose, to show what that costs.
        warnings = [warning for warning in estimate.warnings if warning != NO_SQUINT]
        if warnings or estimate.poor_fit or not (len(estimate.paths) or estimate.explained):
            outcome["flags"] = {
                "warnings": warnings,
                "capped": bool(estimate.capped),
                "poor_fit": estimate.poor_fit,
            }
        if self.trial.whole_band:
            outcome["nmse_db"] = self._band_nmse_db(estimate)
        if self.trial.keep_angles:
            outcome["angles"] = _every_angle(estimate).round(3).tolist()
        return outcome

    def bound(self) -> Outcome:
        bound = cramer_rao(self.sounding, self.truth, noise_var=self.noise_var)
        ends = (self.sounding.tx, self.sounding.rx)
        # Each real parameter takes up half a complex sample's noise.
        parameters = len(self.truth) * (3 + sum(response_of(end).dimensions for end in ends))
        outcome: Outcome = {
            "pilot_nmse_db": bound.pilot_nmse_db,
            "merged_nmse_db": bound.pilot_nmse_db,
            "signal_nmse_db": _db(parameters / 2 * self.noise_var, self.signal),
            "path_count": len(self.truth),
        }
        for end, array in zip(("aod", "aoa"), ends, strict=True):
            std = np.array([getattr(bound.std, f"{end}{name}_deg") for name in ("", "_el")])
            outcome[f"{end}_error_deg"] = _rms(std[np.array(response_of(array).sees)])
        if self.trial.whole_band:
            outcome["nmse_db"] = bound.nmse_db
        if self.trial.keep_angles:
            outcome["angles"] = np.c_[bound.std.aod_deg, bound.std.aoa_deg].tolist()
        return outcome

    def _band_nmse_db(self, estimate: Estimate) -> float:
        band = self.sounding.carriers[self.trial.band_step // 2 :: self.trial.band_step]
        entries = len(band) * self.sounding.tx.elements * self.sounding.rx.elements
        error = total = 0.0
        carriers: IntArray
        for carriers in np.array_split(band, min(entries // _BATCH_ENTRIES + 1, len(band))):
            truth = self.truth.channel(self.sounding, carriers)
            error += total_energy(estimate.channel(carriers) - truth)
            total += total_energy(truth)
        return _db(error, total)

    def _angle_errors(self, found: Paths) -> Outcome:
        """Return the RMS angle from each true path to the nearest estimate; broadside if none."""
        truth = _visible_deg(self.sounding, self.truth)
        offsets = (
            _visible_deg(self.sounding, found or Paths(0, 0, 0, 1))[..., None] - truth[:, None]
        )
        nearest = np.sum(offsets**2, axis=0).argmin(axis=0)
        errors = offsets[:, nearest, np.arange(len(self.truth))]
        return {"aod_error_deg": _rms(errors[:2]), "aoa_error_deg": _rms(errors[2:])}


def _visible_deg(sounding: Sounding, paths: Paths) -> FloatArray:
    """Return both angles of departure, then of arrival, as the arrays see them: shape (4, L)."""
    ends = (
        (response_of(sounding.tx), paths.aod_deg, paths.aod_el_deg),
        (response_of(sounding.rx), paths.aoa_deg, paths.aoa_el_deg),
    )
    return np.vstack([end.angles(end.coordinates(*angles_deg)) for end, *angles_deg in ends])


def _every_angle(estimate: Estimate) -> FloatArray:
    """Return rows of departure, arrival and magnitude: from every pilot, if each has its own."""
    if isinstance(estimate, PerPilotEstimate):
        found = estimate.pilot_gains != 0
        angles_deg = np.degrees(np.arcsin(estimate.pilot_cosines[found]))
        return np.c_[angles_deg, abs(estimate.pilot_gains[found])]
    return np.c_[estimate.paths.aod_deg, estimate.paths.aoa_deg, abs(estimate.paths.gain)]


def _db(error: float, total: float) -> float:
    if not total:
        raise ValueError("no signal reaches the receiver, so there is no error to measure")
    return float(10 * np.log10(max(error / total, sys.float_info.min)))


def _rms(errors_deg: FloatArray) -> float:
    """Return the RMS over paths of errors with shape (angles, paths)."""
    return float(np.sqrt(np.sum(errors_deg**2) / errors_deg.shape[1]))
