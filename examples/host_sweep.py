#!/usr/bin/env python3
"""A sweep that the host steps, simulated. Put your vendor's calls in place of `Bench`."""

import numpy as np

import dwchanest as dw


class Bench:
    """Two arrays on unlocked radios: each capture starts anywhere in the loop, with any phase."""

    def __init__(self, sounding: dw.Sounding, paths: dw.Paths) -> None:
        self.channel = paths.channel(sounding, np.fft.ifftshift(sounding.carriers))
        self.cycles = np.fft.fftfreq(sounding.fft_len)
        self.offset_cycles = 150e3 / sounding.sample_rate
        self.rng = np.random.default_rng(0)
        self.weights: dict[str, np.ndarray] = {}
        self.spectrum = np.zeros(0)

    def play(self, waveform: np.ndarray) -> None:
        """Send `waveform` over and over."""
        self.spectrum = np.fft.fft(waveform)

    def steer(self, end: str, weights: np.ndarray) -> None:
        """Load one end's phase shifters."""
        self.weights[end] = weights

    def capture(self) -> np.ndarray:
        """Return four periods of what the receiver hears."""
        link = self.weights["rx"].T @ self.channel @ self.weights["tx"]
        heard = np.einsum("krt,tk->rk", link, self.spectrum)
        start = self.rng.uniform(0, len(self.cycles))
        samples = np.tile(np.fft.ifft(heard * np.exp(2j * np.pi * self.cycles * start)), 4)
        turns = self.offset_cycles * np.arange(samples.shape[1]) + self.rng.random()
        noise = self.rng.standard_normal((*samples.shape, 2)) @ [0.15, 0.15j]
        return samples * np.exp(2j * np.pi * turns) + noise


def main() -> None:
    """Sweep once, and print the paths."""
    s = dw.Sounding.preset("testbed")
    bench = Bench(s, dw.Paths([-25, 35], [40, -10], delay_s=[20e-9, 95e-9], gain=[1, 0.5j]))
    sweep: dw.HostSweep = dw.HostSweep(
        s,
        set_beam=lambda index: bench.steer("rx", sweep.rx_beams[index]),
        capture=bench.capture,
        set_tx_beam=lambda index: bench.steer("tx", sweep.tx_beams[index]),
    )
    bench.play(sweep.waveform)
    estimate = dw.Estimator(sweep.sounding, symbol_phase="free").estimate(sweep.measure())
    paths = estimate.paths
    for aod, aoa, delay_s in zip(paths.aod_deg, paths.aoa_deg, paths.delay_s, strict=True):
        print(f"{aod:6.1f}° to {aoa:6.1f}°, {(delay_s - paths.delay_s[0]) * 1e9:6.1f} ns")
    print(*estimate.warnings, sep="\n", end="")


if __name__ == "__main__":
    main()
