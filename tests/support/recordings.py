"""Recordings made without the product's writer or modulator."""

import json

import numpy as np

import dwchanest as dw
from dwchanest.files.soundings import recipe_from_table

TWO_PATHS = dw.Paths([-25, 30], [40, -10], [3e-9, 9e-9], [1, 0.5j])


def small_sounding(**changes):
    table = {
        "preset": "room",
        "fft_len": 64,
        "cp_len": 32,
        "tx": {"elements": 8},
        "rx": {"elements": 8},
        "pilot_carriers": {"count": 12, "edge": 24},
        "combiner": {"chains": 2},
        "pilots": {"symbols": 16},
    }
    return recipe_from_table(table | changes, None).build()


def received(sounding, scenes, snr_db=25):
    """Return the samples (chains, n) of one frame for each of `scenes`, with no preamble."""
    s, frames = sounding, []
    for seed, paths in enumerate(scenes):
        grid = np.zeros((s.symbols, s.rx_chains, s.fft_len), complex)
        grid[..., s.pilot_carriers] = dw.simulate(s, paths, snr_db=snr_db, seed=seed)
        bodies = np.fft.ifft(grid, norm="ortho")
        symbols = np.concatenate([bodies[..., s.fft_len - s.cp_len :], bodies], axis=-1)
        frames.append(symbols.transpose(1, 0, 2).reshape(s.rx_chains, -1))
    return np.concatenate(frames, axis=1)


def stored(samples, datatype="cf32_le"):
    """Return the bytes of `samples` (chains, n), which lie within ±1, as SigMF defines them."""
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = np.ascontiguousarray(samples.T, complex).view(float)
    if kind != "f":
        values = np.round((values + (kind == "u")) * 2.0 ** (bits - 1))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def save_sigmf(base, samples, datatype="cf32_le", captures=({"sample_start": 0},), **core):
    """Write BASE.sigmf-data and BASE.sigmf-meta; keys are given without their `core:`."""

    def prefixed(table):
        return {f"core:{key}": value for key, value in table.items()}

    info = {"datatype": datatype, "num_channels": len(samples), "version": "1.2.0", **core}
    meta = {"global": prefixed(info), "captures": list(map(prefixed, captures)), "annotations": []}
    base.with_suffix(".sigmf-data").write_bytes(stored(samples, datatype))
    base.with_suffix(".sigmf-meta").write_text(json.dumps(meta, indent=1))
    return base.with_suffix(".sigmf-meta")
