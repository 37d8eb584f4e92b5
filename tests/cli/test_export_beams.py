import numpy as np
import pytest

import dwchanest as dw
from support.commands import run


@pytest.mark.parametrize("preset", ["paper", "paper-random", "room"])
def test_exported_beams_read_back_as_a_codebook(capsys, tmp_path, preset):
    for end in ("tx", "rx"):
        run(
            capsys,
            "export-beams",
            "--sounding",
            preset,
            "--end",
            end,
            "-o",
            tmp_path / f"{end}.csv",
        )
    (tmp_path / "s.toml").write_text(
        f'preset = "{preset}"\nprecoder.codebook = "tx.csv"\ncombiner.codebook = "rx.csv"\n'
    )
    again, original = dw.Sounding.load(tmp_path / "s.toml"), dw.Sounding.preset(preset)
    np.testing.assert_allclose(again.precoder, original.precoder, atol=1e-8)
    np.testing.assert_allclose(again.combiner, original.combiner, atol=1e-8)


def test_two_bit_beams_are_whole_quarter_turns_one_row_a_symbol(capsys):
    _, out, _ = run(capsys, "export-beams", "--sounding", "testbed", "--end", "rx")
    rows = [line.split(",") for line in out.splitlines()[2:]]
    assert [row[0] for row in rows] == [str(symbol) for symbol in range(64)]
    assert {cell for row in rows for cell in row[2:]} == {"0", "90", "180", "270"}


def test_a_recording_can_stand_for_its_sounding(capsys, tmp_path):
    run(capsys, "transmit", "--sounding", "room", "-o", tmp_path / "tx")
    command = ["export-beams", "--end", "rx", "--sounding"]
    assert run(capsys, *command, tmp_path / "tx.sigmf-meta") == run(capsys, *command, "room")
