"""Channel matrices from a direct formula, and files as other people's tools write them."""

import struct

import numpy as np

C = 299_792_458.0
SPACING_M = 0.028
# Sine of departure, sine of arrival, delay and gain.
RAYS = [(0.5, -0.6, -90e-9, 1.0), (-0.3, 0.2, 140e-9, 0.6j)]
WIFI_HZ = 5.32e9 + np.r_[-28:0, 1:29] * 312.5e3


def channel(hz, rx=3, tx=2, rays=RAYS, frames=1, noise=1e-3):
    """Return H between two lines of elements, shape (frames, frequencies, rx, tx)."""
    f, r, t = np.meshgrid(hz, np.arange(rx), np.arange(tx), indexing="ij")
    H = sum(
        gain * np.exp(-2j * np.pi * f * (delay_s + (r * v + t * u) * SPACING_M / C))
        for u, v, delay_s, gain in rays
    )
    return H + noise * np.random.default_rng(0).normal(size=(frames, *H.shape, 2)) @ [1, 1j]


def matrices_of(csi):
    """Return a Csi's frames with the axes that `channel` has."""
    return np.array(list(csi.frames)).transpose(0, 3, 2, 1)


def write_touchstone(path, hz, s):
    """Write a version 1 file from s, shape (frequencies, ports, ports)."""
    lines = ["! a sweep", "# MHz S RI R 50"]
    for f, matrix in zip(hz, s, strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        texts = [" ".join(f"{v.real:.17g} {v.imag:.17g}" for v in row) for row in rows]
        lines.append(f"{f / 1e6:.17g} " + "\n".join(texts))
    path.write_text("\n".join(lines) + "\n")
    return path


def two_port(s21):
    return np.multiply.outer(s21, [[0, 0], [1, 0]]) + np.array([[0.1, 0.2], [0, 0.3]])


def _packed(fields):
    """Pack (value, bits) pairs from the lowest bit on."""
    number = place = 0
    for value, bits in fields:
        number, place = number | int(value) % 2**bits << place, place + bits
    return number.to_bytes(-(-place // 8), "little")


def intel_record(by_chain, antennas, time_us=0, wide=False, rssi=(30, 33, 0), noise=-90, agc=40):
    """One record as read_bfee.c unpacks it, from whole numbers of shape (30, chains, streams)."""
    _, chains, streams = by_chain.shape
    fields = []
    for group in by_chain:
        fields += [(0, 3), *((part, 8) for v in group.ravel() for part in (v.real, v.imag))]
    payload = _packed(fields)
    wiring = sum(antenna << 2 * chain for chain, antenna in enumerate(antennas))
    values = (
        time_us,
        0,
        chains,
        streams,
        *rssi,
        noise,
        agc,
        wiring,
        len(payload),
        0x100 | wide << 11,
    )
    record = b"\xbb" + struct.pack("<IH2xBBBBBbBBHH", *values) + payload
    return struct.pack(">H", len(record)) + record


def atheros_record(H, order="<", time_us=0, mhz=2437):
    """One record as read_csi.c unpacks it, from whole numbers of shape (tones, rx, streams)."""
    tones, rx, streams = H.shape
    values = H.transpose(0, 2, 1).ravel()
    data = _packed((part, 10) for v in values for part in (v.imag, v.real))
    header = time_us, len(data), mhz, 0, 0, 0x8F, tones > 56, tones, rx, streams, 50, 40, 40, 40, 4
    record = struct.pack(order + "QHH11BH", *header) + data + b"ping"
    return struct.pack(order + "H", len(record)) + record
