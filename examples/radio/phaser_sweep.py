#!/usr/bin/env python3
"""Angles of arrival on an ADALM-PHASER (CN0566), by a sweep that the host steps.

Put the transmit antenna on OUT2, and aim it at the array. Run Analog Devices' calibration first,
in this folder: its files are loaded if they are there. Then move the antenna to the array's left,
as seen from behind it. If the angle goes negative, add --mirror.
"""

import argparse

import adi
import numpy as np

import dwchanest as dw

CARRIER_HZ, IF_HZ = 10.25e9, 2.2e9
SAMPLE_RATE, FILTER_HZ, FFT_LEN = 30e6, 20e6, 256
# Analog Devices' radar example steers by this spacing. The class's element_spacing says 15 mm.
SPACING_M = 0.014
ELEMENTS, BEAMS, PHASE_STEPS, PERIODS = 8, 32, 128, 16
# The first channel of the Pluto has the upper four elements.
CHAIN_OF_ELEMENT = np.repeat([1, 0], 4)
# Half of the full scale of the Pluto's 16-bit samples.
TX_PEAK = 2**14


def phaser_sounding(mirror: bool) -> dw.Sounding:
    """Return random beams on the two halves of the array, and pilots within the Pluto's filter."""
    rng = np.random.default_rng(0)
    weights = np.exp(2j * np.pi * rng.integers(PHASE_STEPS, size=(BEAMS, ELEMENTS)) / PHASE_STEPS)
    carriers = np.sort(rng.choice(np.r_[-72:0, 1:73], 64, replace=False))
    array = dw.Array.linear(ELEMENTS, SPACING_M)
    return dw.Sounding(
        carrier_hz=CARRIER_HZ,
        sample_rate=SAMPLE_RATE,
        fft_len=FFT_LEN,
        cp_len=32,
        pilot_carriers=carriers,
        tx=dw.Array.linear(1, SPACING_M),
        rx=dw.Array(-array.positions_m) if mirror else array,
        precoder=np.ones((1, 1)),
        combiner=weights[:, :, None] * np.eye(2)[CHAIN_OF_ELEMENT] / 2,
        pilots=np.tile(np.exp(2j * np.pi * rng.random(len(carriers))), (BEAMS, 1, 1)),
    )


def set_up(phaser: adi.CN0566, sdr: adi.ad9361, gain_db: int) -> None:
    """Tune the board and the Pluto, with fixed gains."""
    phaser.configure(device_mode="rx")
    phaser.load_gain_cal()
    phaser.load_phase_cal()
    for element in range(ELEMENTS):
        phaser.set_chan_gain(element, 127)
    phaser.lo = CARRIER_HZ + IF_HZ
    phaser.enable = 0  # This write updates the synthesiser's registers.
    sdr.sample_rate = int(SAMPLE_RATE)
    sdr.rx_lo = sdr.tx_lo = int(IF_HZ)
    sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = int(FILTER_HZ)
    sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0, 1]
    sdr.rx_buffer_size = PERIODS * FFT_LEN
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = gain_db
    # The second transmit channel feeds the board.
    sdr.tx_hardwaregain_chan0, sdr.tx_hardwaregain_chan1 = -88, -10
    sdr.tx_cyclic_buffer = True


def main() -> None:
    """Sweep once, and print the paths."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phaser", required=True, metavar="URI", help="such as ip:phaser.local")
    parser.add_argument("--sdr", required=True, metavar="URI", help="such as ip:192.168.2.1")
    parser.add_argument("--gain-db", type=int, default=20, help="of the receiver, -3 to 70")
    parser.add_argument("--mirror", action="store_true", help="number the elements the other way")
    args = parser.parse_args()
    sdr = adi.ad9361(uri=args.sdr)
    phaser = adi.CN0566(uri=args.phaser, sdr=sdr)
    set_up(phaser, sdr, args.gain_db)

    def set_beam(index: int) -> None:
        for element, phase_deg in enumerate(np.angle(sweep.rx_beams[index].sum(axis=1), deg=True)):
            phaser.set_chan_phase(element, phase_deg)

    # The board's oscillator lies above the carrier, which inverts the spectrum each way.
    def capture() -> np.ndarray:
        sdr.rx_destroy_buffer()  # It may hold samples from the last beam.
        return np.conj(sdr.rx())

    sweep: dw.HostSweep = dw.HostSweep(phaser_sounding(args.mirror), set_beam, capture)
    loop = np.tile(sweep.waveform[0].conj(), PERIODS) * TX_PEAK / abs(sweep.waveform).max()
    sdr.tx([np.zeros_like(loop), loop])
    try:
        y = sweep.measure()
    finally:
        sdr.tx_destroy_buffer()
    estimate = dw.Estimator(sweep.sounding, symbol_phase="free").estimate(y)
    for aoa, std, gain in zip(
        estimate.paths.aoa_deg, estimate.std.aoa_deg, estimate.paths.gain, strict=True
    ):
        print(f"{aoa:6.1f}° ± {std:.1f}°, {20 * np.log10(abs(gain)):5.1f} dB")
    print(*estimate.warnings, sep="\n", end="")


if __name__ == "__main__":
    main()
