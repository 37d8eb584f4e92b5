"""Measure the figures of the synchroniser. Run it with .venv/bin/python."""

import argparse
from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.benchmarks.sync_trials import count_frames, nmse_pair_db
from dwchanest.link.sync.synchroniser import Synchroniser

SOUNDINGS = {name: replace(dw.Sounding.preset(name), preamble=True) for name in ("testbed", "room")}
NOISE_PIECE = 2**20


def print_frames(scenes: int) -> None:
    """Print missed and false frames against SNR."""
    print("sounding  paths  SNR dB   sent  missed  false")
    for name, sounding in SOUNDINGS.items():
        for paths in (1, 6):
            for snr_db in (-12, -9, -6, -3, 0, 10):
                counts = [count_frames(sounding, paths, snr_db, seed) for seed in range(scenes)]
                sent, missed, false = np.sum(counts, axis=0)
                print(f"{name:8} {paths:6} {snr_db:7} {sent:6} {missed / sent:7.1%} {false:6}")


def print_noise(samples: int) -> None:
    """Print the frames that noise alone gives."""
    rng = np.random.default_rng(0)
    for name, sounding in SOUNDINGS.items():
        synchroniser = Synchroniser(sounding)
        for _ in range(-(-samples // NOISE_PIECE)):
            noise = rng.standard_normal((sounding.rx_chains, 2 * NOISE_PIECE), np.float32)
            synchroniser.push(noise.view(np.complex64))
        print(f"{name}: {synchroniser.frames} frames in {samples:,} samples of noise")


def print_accuracy(scenes: int) -> None:
    """Print the NMSE with and without the impairments."""
    print("sounding  SNR dB  phase noise  ideal dB  impaired dB  first frame dB")
    for name, sounding in SOUNDINGS.items():
        for snr_db, level in ((0, -110), (10, -110), (10, -100), (20, -110)):
            pairs = np.array([nmse_pair_db(sounding, snr_db, n, level) for n in range(scenes)])
            ideal, impaired = np.median(pairs, axis=(0, 2))
            first = np.median(pairs[:, 1, 0])
            print(f"{name:8} {snr_db:7} {level:12} {ideal:9.1f} {impaired:12.1f} {first:15.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("frames", "noise", "accuracy"))
    parser.add_argument("count", type=int, help="scenes for each row, or samples of noise")
    args = parser.parse_args()
    dict(frames=print_frames, noise=print_noise, accuracy=print_accuracy)[args.table](args.count)
