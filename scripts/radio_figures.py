#!/usr/bin/env python3
"""Run each radio graph's twin on the radios that it claims, beside an ideal front end.

Prints a table of docs/validation.md. The ideal front end is the channel emulator, whose
beams follow the frames, with the twin's scene, noise and offsets.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pmt
import yaml
from gnuradio import blocks, dwchanest, gr

import dwchanest as dw

ROOT = Path(__file__).resolve().parents[1]
STEPS = dict(b210="trigger", x310="index", n310="pulses", x410="load")
# A receiver withholds this many frames while its beams get into step.
START_FRAMES = 3
# The NMSE is taken on this many subcarriers.
SUBCARRIERS = 24

Rows = list[tuple[dict[str, Any], Any]]
"""Each frame's message: its dictionary, and its paths' gains."""


def nmse_db(s: dw.Sounding, rows: Rows, truth: dw.Paths) -> float:
    """Return the mean NMSE over the pilots' band, less the gain and delay that all paths share."""
    carriers = np.linspace(s.pilot_carriers[0], s.pilot_carriers[-1], SUBCARRIERS).round()
    true = truth.channel(s, carriers)
    ramps = np.exp(2j * np.pi * np.outer(np.arange(-0.5, 0.5, 1e-4), carriers / s.fft_len))
    errors = []
    for info, gains in rows:
        delay_s = info["delay_s"] - info["delay_s"][0] + truth.delay_s[0]
        found = dw.Paths(info["aod_deg"], info["aoa_deg"], delay_s, gains).channel(s, carriers)
        match = abs(ramps @ np.sum(found.conj() * true, axis=(1, 2))).max() ** 2
        errors.append(1 - match / np.sum(abs(found) ** 2) / np.sum(abs(true) ** 2))
    return 10 * np.log10(np.mean(errors))


def results(top: Any, receiver: Any) -> Rows:
    """Run `top`, and return the receiver's messages."""
    store = blocks.message_debug()
    top.msg_connect(receiver, "paths", store, "store")
    top.run()
    messages = [store.get_message(n) for n in range(store.num_messages())]
    return [(pmt.to_python(pmt.car(each)), pmt.to_python(pmt.cdr(each))) for each in messages]


def ideal(twin: Any, truth: dw.Paths, snr_db: float, frames: int) -> Rows:
    """Return the messages of the twin's link with beams that need no commands."""
    s, top = twin.sounding, gr.top_block()
    air = dwchanest.channel_emulator(s, truth, snr_db=snr_db, impairments=twin.faults)
    source, receiver = (
        dwchanest.sounding_source(s, frames, peak=0.7),
        dwchanest.receiver(s, track=True),
    )
    top.connect(source, air, receiver)
    return results(top, receiver)


def compiled(name: str, folder: Path) -> tuple[Any, dict[str, Any]]:
    """Return the class of an example graph, without its writer, and its blocks' parameters."""
    graph = yaml.safe_load((ROOT / "examples" / f"{name}.grc").read_text())
    graph["blocks"] = [block for block in graph["blocks"] if block["name"] != "writer"]
    graph["connections"] = [wire for wire in graph["connections"] if wire[2] != "writer"]
    (folder / f"{name}.grc").write_text(yaml.safe_dump(graph))
    env = os.environ | {"HOME": str(folder), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    command = [sys.executable, shutil.which("grcc") or "grcc", "-o", ".", f"{name}.grc"]
    subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
    parameters = {block["name"]: block["parameters"] for block in graph["blocks"]}
    return runpy.run_path(f"{folder}/{name}.py")[name], parameters


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--usrps", nargs="*", choices=STEPS, default=list(STEPS))
    args = parser.parse_args()
    frames = args.frames
    print("| Radio | Step | Frames | Flagged | Late commands | Samples lost | NMSE | Ideal |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build, parts = compiled("uhd_twin", folder)
        truth, snr_db = eval(parts["front_end"]["paths"]), float(parts["front_end"]["snr_db"])
        for usrp in args.usrps:
            step = STEPS[usrp]
            twin = build(usrp=usrp, step=step, frames=frames + START_FRAMES)
            rows, air = results(twin, twin.receiver), twin.front_end
            lost = air.underflow_samples + air.overflow_samples
            best = nmse_db(twin.sounding, ideal(twin, truth, snr_db, frames), truth)
            report(usrp.upper(), step, twin, rows, truth, air.late_commands, lost, f"{best:.1f} dB")
        build, parts = compiled("soapy_twin", folder)
        names = "aod_deg", "aoa_deg", "delay_s", "gain"
        truth, twin = dw.Paths(*(eval(parts["channel"][n]) for n in names)), build(frames=frames)
        rows = results(twin, twin.receiver)
        report("SoapySDR", "none", twin, rows, truth, "no switches", 0, "the same graph")


def report(radio: str, step: str, twin: Any, rows: Rows, truth: dw.Paths, *rest: object) -> None:
    """Print one row of the table."""
    flagged = sum(bool(info["poor_fit"] or info.get("warnings")) for info, _ in rows)
    late, lost, best = rest
    error = f"{nmse_db(twin.sounding, rows, truth):.1f} dB"
    cells = radio, step, f"{len(rows):,}", flagged, late, lost, error, best
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
