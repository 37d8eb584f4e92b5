"""A sweep that is small enough to run many times."""

import csv

from dwchanest.sweeps.file import read_sweep

SMALL = """\
trials = 3
methods = ["omp", "esprit-mdl"]
sounding.preset = "paper"
sounding.fft_len = 32
sounding.cp_len = 8
sounding.tx.elements = 8
sounding.rx.elements = 6
sounding.pilot_carriers.count = 4
paths.count = 2
[vary]
snr_db = [0, 20]
"""


def sweep_file(folder, text=SMALL):
    path = folder / "small.toml"
    path.write_text(text, encoding="utf-8")
    return path


def sweep_of(folder, text=SMALL):
    return read_sweep(sweep_file(folder, text))


def untimed(rows):
    """Return rows without their run times, in a form in which NaN equals NaN."""
    return [{key: repr(value) for key, value in row.items() if key != "cpu_s"} for row in rows]


def csv_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
