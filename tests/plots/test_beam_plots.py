import numpy as np
import pytest

import dwchanest as dw
from dwchanest.plots import beam_plots


def test_squint_moves_the_plotted_beam_only_for_the_design_that_ignores_it():
    s, azimuths = beam_plots.example_link(3e9), np.arange(45, 55, 0.02)
    peaks = []
    for squint in (True, False):
        beams = dw.beamform(s, dw.Paths(50, 0, 0, 1), noise_var=100, squint=squint)
        peaks.append(azimuths[beam_plots.transmit_pattern_db(beams, azimuths, slice(1)).argmax()])
    moved = np.degrees(np.arcsin(np.sin(np.radians(50)) * 60 / 58.5))
    assert peaks == pytest.approx([50, moved], abs=0.3)


def test_the_program_saves_both_plots_and_prints_the_rates(tmp_path, capsys):
    beam_plots.main([str(tmp_path / "new"), "--trials", "1"])
    assert len(list((tmp_path / "new").glob("beam-*.png"))) == 2
    assert len(capsys.readouterr().out.splitlines()) == len(beam_plots.BANDWIDTHS_HZ)
