"""What a designed sounding gains at the same budget. Run it with a folder for the plot."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from dwchanest.estimators.estimator import Estimator
from dwchanest.model.observation import paths_nmse_db, simulate
from dwchanest.model.paths import Paths
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, seeded_uniform
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray
from dwchanest.plots import style
from dwchanest.sounding_design.assessment import assess
from dwchanest.sounding_design.design import design

# The testbed's radios on a tight budget, where the choice of pilots and beams matters most.
_PILOTS, _SYMBOLS, _EDGE, _BITS = 8, 16, 100, 2
_PATHS, _DELAY_SPREAD_S = 4, 500e-9
SNRS_DB = np.array([0.0, 5.0, 10.0, 15.0, 20.0])
# No sounding is a lucky draw: each kind takes turns with this many seeds.
_SEEDS = 10


def _drawn(layout: str, seed: int) -> Sounding:
    beams = BeamRecipe("random", 1, switched=True, bits=_BITS, seed=seed)
    return replace(
        PRESETS["testbed"],
        pilot_carriers=CarrierRecipe(layout, _PILOTS, _EDGE, seed),
        precoder=beams,
        combiner=beams,
        pilots=PilotRecipe("qpsk", _SYMBOLS, seed),
        preamble=False,
    ).build()


@cache
def _designed(seed: int) -> Sounding:
    like = vars(PRESETS["testbed"])
    same = {
        key: like[key] for key in ("carrier_hz", "sample_rate", "tx", "rx", "fft_len", "cp_len")
    }
    return design(**same, pilot_count=_PILOTS, symbols=_SYMBOLS, edge=_EDGE, bits=_BITS, seed=seed)


KINDS: dict[str, Callable[[int], Sounding]] = {
    "even pilots": lambda seed: _drawn("even", seed),
    "random pilots": lambda seed: _drawn("random", seed),
    "designed pilots": lambda seed: replace(
        _drawn("random", seed), pilot_carriers=_designed(seed).pilot_carriers
    ),
    "designed pilots and beams": _designed,
}


def errors_db(soundings: list[Sounding], snrs_db: FloatArray, trials: int) -> FloatArray:
    """Return the NMSE over the whole band, shape (SNRs, trials), with the soundings in turn."""
    estimators = [Estimator(sounding) for sounding in soundings]
    errors = np.empty((len(snrs_db), trials))
    for trial, u in enumerate(seeded_uniform("design scenes", 0, trials, 5, _PATHS)):
        gains = 10 ** (-u[3] / 2) * np.exp(2j * np.pi * u[4])
        paths = Paths(120 * (u[0] - 0.5), 120 * (u[1] - 0.5), _DELAY_SPREAD_S * u[2], gains)
        estimator = estimators[trial % len(estimators)]
        for row, snr_db in enumerate(snrs_db):
            found = estimator.estimate(
                simulate(estimator.sounding, paths, snr_db=snr_db, seed=trial)
            )
            errors[row, trial] = paths_nmse_db(estimator.sounding, found.paths, paths)
    return errors


def main(argv: list[str] | None = None) -> None:
    """Save a plot of the mean NMSE, and print it with each kind's median sidelobes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=1000, choices=range(1, 10**5), metavar="N")
    args = parser.parse_args(argv)
    args.folder.mkdir(parents=True, exist_ok=True)
    figure, (panel,) = style.new_figure(panel_in=(6.0, 3.8))
    print(f"NMSE in dB at SNRs of {SNRS_DB.tolist()} dB")
    for kind, make in KINDS.items():
        soundings = [make(seed) for seed in range(min(_SEEDS, args.trials))]
        lobes = np.median(
            [
                (a.delay_sidelobe_db, a.tx.sidelobe_db, a.tx.weakest_db)
                for a in map(assess, soundings)
            ],
            axis=0,
        )
        errors = errors_db(soundings, SNRS_DB, args.trials)
        mean_db = 10 * np.log10(np.mean(10 ** (errors / 10), axis=1))
        panel.plot(SNRS_DB, mean_db, "o-", label=kind)
        print(f"{kind}: delay sidelobe, angle sidelobe and weakest direction {lobes.round(1)} dB")
        print(f"    mean {mean_db.round(1)}, median {np.median(errors, axis=1).round(1)}")
    panel.set(xlabel="SNR (dB)", ylabel="Mean NMSE over the band (dB)", xticks=SNRS_DB)
    panel.legend()
    style.save_figure(figure, args.folder / "design-gain.png")


if __name__ == "__main__":
    main()
