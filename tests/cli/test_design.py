import numpy as np
import pytest

import dwchanest as dw
from support.commands import json_lines, run

LINK = "--carrier 28e9 --sample-rate 100e6 --bits 2 --delay-spread 200e-9 --pilots 8 --symbols 12"


def test_a_preset_is_assessed_for_people(capsys):
    status, out, _ = run(capsys, "design", "--sounding", "paper")
    assert status == 0
    for words in ("resolution", "unambiguous", "blind", "squint", "NMSE", "warning: the pilots"):
        assert words in out


def test_the_saved_design_is_the_one_that_was_asked_for_and_reported(capsys, tmp_path):
    (tmp_path / "rx.csv").write_text("y_mm,z_mm\n0,0\n5,1\n2,6\n9,7\n")
    ends = "--tx", "2x3", "--rx", tmp_path / "rx.csv", "--rx-chains", 2, "--preamble"
    status, out, _ = run(
        capsys, "design", *LINK.split(), *ends, "-o", tmp_path / "s.toml", "--json"
    )
    s, (report,) = dw.Sounding.load(tmp_path / "s.toml"), json_lines(out)
    assert (status, s.observation_shape, s.preamble) == (0, (12, 2, 8), True)
    assert np.allclose(s.tx.positions_m[5], [0, -2 * 5.353e-3, -5.353e-3], atol=1e-5)
    assert report["delay_sidelobe_db"] == dw.assess(s).delay_sidelobe_db


def test_a_design_takes_its_budget_from_another_sounding(capsys, tmp_path):
    run(capsys, "design", "--sounding", "testbed", "--symbols", 8, "-o", tmp_path / "s.toml")
    s, like = dw.Sounding.load(tmp_path / "s.toml"), dw.Sounding.preset("testbed")
    assert (s.observation_shape, s.symbol_len, s.tx) == ((8, 1, 48), like.symbol_len, like.tx)
    assert np.allclose((4 * s.combiner) ** 4, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "nothing to do"),
        ("--sounding room --pilots 8", "add -o"),
        ("--carrier 28e9 --tx 4 -o s.toml", "needs --sample-rate, --rx, --pilots"),
        (f"{LINK} --tx 4 --rx 4 --carrier 28 -o s.toml", "GHz"),
        (f"{LINK} --tx 4 --rx 4 --spacing 2.5 -o s.toml", "millimetres"),
        (f"{LINK} --tx 4 --rx 4by4 -o s.toml", "4by4"),
        (f"{LINK} --tx 9999x9999 --rx 4 -o s.toml", "beyond the limit"),
    ],
)
def test_a_bad_request_names_its_cause_and_writes_nothing(
    capsys, tmp_path, monkeypatch, line, message
):
    monkeypatch.chdir(tmp_path)
    status, _, err = run(capsys, "design", *line.split())
    assert status == 1 and message in err
    assert not list(tmp_path.iterdir())
