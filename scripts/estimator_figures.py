"""Print the estimators' tables of the manual's validation page."""

from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.benchmarks import imperfections
from dwchanest.benchmarks.cases import PLANES, paper_scene, scattered_scene, shoebox_scene
from dwchanest.cli.output import print_table
from dwchanest.model.observation import combined_noise, noise_var_of, observe_channel, paths_nmse_db
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe

REFERENCE, ROOM = dw.Sounding.preset("paper-random"), dw.Sounding.preset("room")
OCTAVE = replace(
    PRESETS["paper"],
    carrier_hz=6e9,
    sample_rate=6e9,
    fft_len=128,
    cp_len=32,
    pilot_carriers=CarrierRecipe("even", 121, edge=60),
    tx=dw.Array.linear(1, 0.02),
    rx=dw.Array.linear(8, 0.02),
    precoder=BeamRecipe("identity", 1),
    combiner=BeamRecipe("identity", 8),
    pilots=PilotRecipe("ones", 1),
).build()


def against_the_bound(trials: int = 100) -> None:
    """Compare each estimator's NMSE with the bound, with new random beams in every trial."""
    rows = []
    for name, snr_db in [("paper-random", 10), ("paper-random", -10), ("room", 10), ("planes", 10)]:
        recipe, results = PRESETS.get(name, PLANES), []
        for trial in range(trials):
            beams = {
                end: replace(getattr(recipe, end), seed=trial) for end in ("precoder", "combiner")
            }
            s = replace(recipe, **beams).build()
            truth = paper_scene(trial) if name == "paper-random" else scattered_scene(4, trial)
            y = dw.simulate(s, truth, snr_db=snr_db, seed=trial)
            found = [
                dw.Estimator(s, method).estimate(y).paths for method in ("coherent", "multiband")
            ]
            bound_db = dw.cramer_rao(s, truth, snr_db=snr_db).nmse_db
            results.append([bound_db, *(paths_nmse_db(s, paths, truth) for paths in found)])
        means_db = 10 * np.log10(np.mean(10 ** (np.array(results) / 10), axis=0))
        rows.append([name, str(snr_db), *(f"{mean_db:.1f}" for mean_db in means_db)])
    print_table("Mean NMSE in dB", ["sounding", "SNR", "bound", "coherent", "multiband"], rows)


def honesty(trials: int = 500) -> None:
    """Count intervals that cover the truth, and paths found in noise."""
    rows = []
    for method in ("coherent", "multiband"):
        estimator, covered = dw.Estimator(REFERENCE, method), []
        for trial in range(trials):
            truth = paper_scene(trial)
            estimate = estimator.estimate(dw.simulate(REFERENCE, truth, snr_db=5, seed=trial))
            nearest = abs(estimate.paths.aod_deg[:, None] - truth.aod_deg).argmin(axis=0)
            for name in ("aod_deg", "aoa_deg", "delay_s"):
                error = getattr(estimate.paths, name)[nearest] - getattr(truth, name)
                covered += list(abs(error) < 1.96 * getattr(estimate.std, name)[nearest])
        noise = (
            dw.simulate(REFERENCE, dw.Paths(), noise_var=1, seed=i) for i in range(10 * trials)
        )
        alarms = np.mean([len(estimator.estimate(y).paths) > 0 for y in noise])
        rows.append([method, f"{np.mean(covered):.1%}", f"{alarms:.2%}"])
    print_table("Honesty", ["method", "95% intervals cover", "noise gives a path"], rows)


def near_field(trials: int = 20) -> None:
    """Compare curved waves in a shoebox with flat ones, and with the error that was expected."""
    rows, carriers = [], ROOM.carriers[::16]
    for elements in (64, 256):
        s = replace(PRESETS["room"], tx=dw.Array.linear(elements, 2.5e-3)).build()
        estimator = dw.Estimator(s)
        for curved in (False, True):
            results = []
            for trial in range(trials):
                truth = shoebox_scene(curved, trial)
                estimate = estimator.estimate(dw.simulate(s, truth, snr_db=10, seed=trial))
                error_db = dw.nmse_db(estimate.channel(carriers), truth.channel(s, carriers))
                results.append([len(estimate.paths), error_db, estimate.expected_nmse_db])
            figures = (
                f"{x:.1f}" for x in (*np.median(results, axis=0), np.max(results, axis=0)[1])
            )
            rows.append([str(elements), "curved" if curved else "flat", *figures])
    print_table("Near field", ["elements", "waves", "paths", "NMSE", "expected", "worst"], rows)


def wrong_models(trials: int = 8) -> None:
    """Show what `coherent` does when plane waves on ideal arrays do not make the channel."""
    rows = []
    for name, s in {"room": ROOM, "octave": OCTAVE}.items():
        estimator = dw.Estimator(s)
        for fault in (
            "exact",
            "element_errors",
            "near_sources",
            "diffuse_echoes",
            "uneven_response",
        ):
            rng, results = np.random.default_rng(0), []
            for _ in range(trials):
                delay_s = np.sort(rng.uniform(0.05, 0.55, 3)) * s.cp_len / s.sample_rate
                gain = np.array([1, 0.6, 0.35]) * np.exp(2j * np.pi * rng.random(3))
                aod_deg, aoa_deg = rng.uniform(-55, 55, (2, 3))
                channel = getattr(imperfections, fault)(
                    s, dw.Paths(aod_deg, aoa_deg, delay_s, gain), rng
                )
                y = observe_channel(s, channel)
                estimate = estimator.estimate(y + combined_noise(s, noise_var_of(s, y, 20), rng))
                found = estimate.paths
                off_deg = abs(found.aoa_deg[0] - aoa_deg[0]) if len(found) else np.inf
                results.append([off_deg, len(found), bool(estimate.warnings)])
            offs_deg, counts, warned = np.transpose(results)
            figures = (np.median(offs_deg), offs_deg.max(), np.median(counts))
            rows.append([name, fault, *(f"{x:.1f}" for x in figures), f"{warned.mean():.0%}"])
    columns = ["sounding", "channel", "median °", "worst °", "paths", "warned"]
    print_table("Imperfect channels", columns, rows)


if __name__ == "__main__":
    against_the_bound()
    honesty()
    near_field()
    wrong_models()
