import numpy as np
import pytest

import dwchanest as dw
from support.commands import run, start


def test_the_waveform_carries_the_pilots_with_its_chains_interleaved(capsys, tmp_path):
    run(capsys, "transmit", "--sounding", "paper", "--frames", 2, "-o", tmp_path / "tx.sigmf-meta")
    s = dw.Sounding.preset("paper")
    symbols = np.fromfile(tmp_path / "tx.sigmf-data", "<c8").reshape(2, 16, 320, 6)
    spectra = np.fft.fft(symbols[1, :, 64:].transpose(0, 2, 1), norm="ortho")
    np.testing.assert_allclose(spectra[..., s.pilot_carriers], s.pilots, atol=1e-5)


def test_a_recording_is_overwritten_only_when_asked(capsys, tmp_path):
    command = ["transmit", "--sounding", "testbed", "-o", tmp_path / "tx", "--peak"]
    for peak, more, status, found in [
        (0.5, [], 0, 0.5),
        (2, [], 1, 0.5),
        (2, ["--overwrite"], 0, 2),
    ]:
        assert run(capsys, *command, peak, *more)[0] == status
        assert abs(np.fromfile(tmp_path / "tx.sigmf-data", "<c8")).max() == pytest.approx(found)


def test_more_frames_than_the_disk_holds_are_refused_at_once(capsys, tmp_path):
    _, _, err = run(
        capsys, "transmit", "--sounding", "room", "--frames", 1e12, "-o", tmp_path / "t"
    )
    assert ("more than the disk has free" in err, list(tmp_path.iterdir())) == (True, [])


def test_a_write_that_fails_leaves_the_old_recording(capsys, tmp_path):
    command = ["transmit", "--sounding", "room", "-o", tmp_path / "tx", "--overwrite"]
    run(capsys, *command)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))"
    process = start(*command, "--frames", 5, before=limit)
    assert "file too large" in process.communicate()[1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
