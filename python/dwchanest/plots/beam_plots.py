"""What squint does to beams and to the rate: `python -m dwchanest.plots.beam_plots FOLDER`."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dwchanest.link.beams.beamforming import Beams, beamform
from dwchanest.model.paths import Paths
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, seeded_uniform
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray
from dwchanest.plots import style

_LABELS = {True: "allows for squint", False: "ignores squint"}
_CHAINS, _STREAMS, _PATHS = 4, 2, 5
# Against paths of about unit gain: −20 dB at one antenna, and so about 10 dB behind the beams.
_NOISE_VAR = 100.0
# One to four channels of 802.11ay, with a narrow band before them and a very wide one after.
BANDWIDTHS_HZ = np.array([0.22, 0.88, 1.76, 3.52, 5.28, 7.04, 10.56]) * 1e9
_PATTERN_RANGE_DB = 25.0
_PATTERN_CARRIERS = 128


def example_link(bandwidth_hz: float) -> Sounding:
    """Return 64 elements to 32 at 60 GHz, with four chains at each end."""
    beams, carriers = BeamRecipe("random", _CHAINS), CarrierRecipe("even", 1)
    recipe = replace(PRESETS["room"], precoder=beams, combiner=beams, pilot_carriers=carriers)
    return replace(recipe, sample_rate=bandwidth_hz, fft_len=128, cp_len=32).build()


def transmit_pattern_db(beams: Beams, azimuth_deg: FloatArray, rows: slice) -> FloatArray:
    """Return the power that all streams send toward each azimuth, shape (carriers, azimuths)."""
    s = beams.sounding
    steering = s.tx.steering(s.carrier_hz + s.offsets_hz()[rows], azimuth_deg)
    field = steering.swapaxes(1, 2) @ beams.analog_tx @ beams.digital_tx[rows]
    return 10 * np.log10(np.maximum(np.sum(abs(field) ** 2, axis=2), 1e-30))


def plot_patterns(sounding: Sounding, paths: Paths, noise_var: float) -> Figure:
    """Plot one stream's transmit pattern across the band, near the strongest path, both ways."""
    figure, panels = style.new_figure(1, 2, panel_in=(4.6, 3.6), sharey=True)
    aim_deg = paths.aod_deg[abs(paths.gain).argmax()]
    azimuth_deg = aim_deg + np.linspace(-10, 10, 201)
    rows = slice(None, None, max(sounding.fft_len // _PATTERN_CARRIERS, 1))
    top_db = 10 * np.log10(sounding.tx.elements)
    for panel, (squint, label) in zip(panels, _LABELS.items(), strict=True):
        beams = beamform(sounding, paths, noise_var=noise_var, squint=squint)
        image = panel.pcolormesh(
            azimuth_deg,
            sounding.offsets_hz()[rows] / 1e9,
            transmit_pattern_db(beams, azimuth_deg, rows),
            vmin=top_db - _PATTERN_RANGE_DB,
            vmax=top_db,
        )
        panel.axvline(aim_deg, color="white", linestyle="--", linewidth=1)
        panel.set(title=f"A design that {label}", xlabel="Azimuth of departure (°)")
    panels[0].set_ylabel("Offset from the carrier (GHz)")
    figure.colorbar(image, ax=panels, label="Gain over one element (dB)")
    return figure


def mean_rates(bandwidths_hz: FloatArray, trials: int) -> dict[str, FloatArray]:
    """Return bit/s/Hz at each bandwidth for both designs and the digital limit, on known paths."""
    rates = np.zeros((3, len(bandwidths_hz)))
    for u in seeded_uniform("beam scenes", 0, trials, 5, _PATHS):
        gains = (0.3 + 0.7 * u[3]) * np.exp(2j * np.pi * u[4])
        paths = Paths(130 * (u[0] - 0.5), 130 * (u[1] - 0.5), 8e-9 * u[2], gains)
        for column, link in enumerate(map(example_link, bandwidths_hz)):
            aware, unaware = (
                beamform(link, paths, _STREAMS, noise_var=_NOISE_VAR, squint=squint)
                for squint in _LABELS
            )
            rates[:, column] += np.array([aware.digital_rate, aware.rate, unaware.rate]) / trials
    return dict(zip(("fully digital", *_LABELS.values()), rates, strict=True))


def plot_rates(bandwidths_hz: FloatArray, rates: dict[str, FloatArray]) -> Figure:
    """Plot what `mean_rates` returns."""
    figure, (panel,) = style.new_figure(panel_in=(6.0, 3.8))
    looks = (("black", "--"), (style.BLUE, "o-"), (style.VERMILION, "s-"))
    for (label, rate), (colour, line) in zip(rates.items(), looks, strict=True):
        panel.plot(bandwidths_hz / 1e9, rate, line, color=colour, label=label)
    panel.set(xlabel="Bandwidth at 60 GHz (GHz)", ylabel="Rate (bit/s/Hz)", xlim=0, ylim=0)
    panel.legend(loc="lower left")
    return figure


def main(argv: list[str] | None = None) -> None:
    """Save both plots, and print the rates."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=20, choices=range(1, 1001), metavar="N")
    args = parser.parse_args(argv)
    args.folder.mkdir(parents=True, exist_ok=True)
    patterns = plot_patterns(example_link(7.04e9), Paths(50, -45, 0, 1), _NOISE_VAR)
    style.save_figure(patterns, args.folder / "beam-patterns.png")
    rates = mean_rates(BANDWIDTHS_HZ, args.trials)
    style.save_figure(plot_rates(BANDWIDTHS_HZ, rates), args.folder / "beam-rates.png")
    for bandwidth_hz, limit, *designs in zip(BANDWIDTHS_HZ, *rates.values(), strict=True):
        shares = zip(_LABELS.values(), designs, strict=True)
        listed = ", ".join(f"{label} {rate / limit:.1%}" for label, rate in shares)
        print(f"{bandwidth_hz / 1e9:5.2f} GHz: digital {limit:.2f} bit/s/Hz, {listed}")


if __name__ == "__main__":
    main()
