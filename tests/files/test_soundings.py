import errno
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import dwchanest as dw
from dwchanest.files import soundings
from dwchanest.files.soundings import recipe_from_table, resolve_sounding, self_contained_table
from dwchanest.model.presets import PRESETS
from support.saved_as import ANY_TEXT, TYPESET, resave


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_saved_as_one_short_file(tmp_path, name):
    dw.Sounding.preset(name).save(tmp_path / "s.toml")
    assert dw.Sounding.load(tmp_path / "s.toml") == resolve_sounding(name.upper())
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]
    assert len((tmp_path / "s.toml").read_text().splitlines()) < 45


@given(seed=st.integers(0, 2**32), switched=st.booleans())
def test_any_sounding_comes_back_exactly(tmp_path, seed, switched):
    rng = np.random.default_rng(seed)
    spacing_m, symbols = rng.uniform(1e-3, 5e-3), rng.integers(1, 4)
    patterns = [None, dw.ElementPattern.cosine(1.25), dw.ElementPattern([0, 9], [0], [[1], [2]])]
    tx = dw.Array.planar(*rng.integers(1, 4, 2), spacing_m, patterns[rng.integers(3)])
    rx = dw.Array(rng.random((rng.integers(1, 5), 2)) * spacing_m, patterns[rng.integers(3)])

    def values(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    sounding = dw.Sounding(
        carrier_hz=rng.uniform(1e9, 1e11),
        sample_rate=rng.uniform(1e5, 1e9),
        fft_len=13,
        cp_len=rng.integers(0, 5),
        pilot_carriers=rng.permutation(13)[:3] - 6,
        tx=tx,
        rx=rx,
        precoder=values(*[symbols] * switched, tx.elements, 1),
        combiner=values(rx.elements, 2),
        pilots=values(symbols, 1, 3),
    )
    sounding.save(tmp_path / "lien d'été.toml")
    assert dw.Sounding.load(tmp_path / "lien d'été.toml") == sounding
    attached = json.loads(json.dumps(self_contained_table(sounding)))
    assert recipe_from_table(attached, None).build() == sounding


@pytest.mark.parametrize("way", ANY_TEXT | TYPESET)
@pytest.mark.filterwarnings("ignore:.*taken as a title")
def test_soundings_read_however_they_are_saved(samples, tmp_path, way):
    changed = resave(samples / "recipe.toml", tmp_path, (ANY_TEXT | TYPESET)[way])
    assert dw.Sounding.load(changed) == dw.Sounding.load(samples / "recipe.toml")


def scaled(factor):
    room = dw.Sounding.preset("room")
    return replace(room, precoder=room.precoder * factor)


def test_soundings_in_one_folder_keep_their_own_matrices(tmp_path):
    scaled(1).save(tmp_path / "link.toml")
    (tmp_path / "copy.toml").write_text((tmp_path / "link.toml").read_text())
    scaled(2).save(tmp_path / "link.toml")
    scaled(3).save(tmp_path / "link.old")
    for factor, name in enumerate(["copy.toml", "link.toml", "link.old"], 1):
        assert dw.Sounding.load(tmp_path / name) == scaled(factor)


def test_a_save_that_fails_half_way_keeps_the_old_sounding(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space")

    scaled(1).save(tmp_path / "link.toml")
    monkeypatch.setattr(soundings, "write_text", full_disk)
    with pytest.raises(OSError, match="No space"):
        scaled(2).save(tmp_path / "link.toml")
    assert dw.Sounding.load(tmp_path / "link.toml") == scaled(1)


def test_a_preset_takes_changes_to_single_keys(typed):
    text = 'preset = "room"\npilots.symbols = 5\nrx = { rows = 2, columns = 4 }\n'
    sounding = dw.Sounding.load(typed("s.toml", text))
    room = dw.Sounding.preset("room")
    assert sounding.rx == dw.Array.planar(2, 4, -room.rx.positions_m[1, 1])
    assert sounding.combiner.shape == (5, 8, 4)
    assert np.array_equal(sounding.precoder, room.precoder[:5])


def test_matrices_come_from_lists_and_from_matlab(typed, tmp_path):
    savemat(tmp_path / "m.mat", {"k": [[-3], [4]], "F": np.ones((64, 1))})
    text = """preset = "paper"
        pilot_carriers = { file = "m.mat", variable = "k" }
        precoder = { file = "m.mat", variable = "F" }
        pilots = [[[1, 0.5-2i]]]
    """
    sounding = dw.Sounding.load(typed("s.toml", text))
    assert sounding.pilot_carriers.tolist() == [-3, 4]
    assert sounding.pilots.tolist() == [[[1, 0.5 - 2j]]]


def test_a_codebook_is_dealt_to_the_chains_symbol_by_symbol(typed):
    typed("b.csv", "1,1j\n1,2j\n1,3j\n1,4j\n1,5j\n")
    text = """preset = "room"
        rx.elements = 2
        pilots.symbols = 4
        combiner = { codebook = "b.csv", chains = 2, beams = [4, 0, 1, 2] }
    """
    combiner = dw.Sounding.load(typed("s.toml", text)).combiner
    assert combiner[:, 1].imag.tolist() == [[5, 1], [2, 3], [5, 1], [2, 3]]
    with pytest.raises(ValueError, match="line 4: codebook has 5 beams"):
        dw.Sounding.load(typed("s.toml", text.replace(", beams = [4, 0, 1, 2]", "")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("carier_hz = 60e9", "line 2: .* did you mean 'carrier_hz'"),
        ("carrier_hz = 60", "line 2: .* is that in GHz"),
        ("sample_rate = 1.76", "line 2: .* is that in GS/s"),
        ("[tx]\nelements = 8\n[rx]\nelements = 8.5", "line 5: elements is 8.5"),
        ("[rx]\nspacing_m = 2.5", "millimetres"),
        ("[rx]\nspacing = 0.5", "line 3: .* did you mean 'spacing_m'"),
        ("[rx]\nelements = 4\nrows = 2\ncolumns = 2", "line 3: .* keep one"),
        ("[rx]\npositions = 'none.csv'", "line 3: there is no file"),
        ("[combiner]\nkind = 'randon'", "line 3: .* did you mean 'random'"),
        ("[combiner]\nswitched = 'no'", "line 3: .* true or false"),
        ("fft_len = '__import__(\"os\")'", "line 2: .* give a number"),
        ("fft_len = 1e12", "line 2: .* beyond the limit"),
        ("[tx]\nelements = 1000000000", "line 3: .* beyond the limit"),
        ("[pilots]\nsymbols = 1000000000", "line 3: .* beyond the limit"),
        ("pilots = 3", "line 2: pilots"),
        ("tx = 64", "line 2: .* give a table"),
        ("version = 2\nnew_key = 1", "line 2: .* upgrade"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(typed, text, cause):
    with pytest.raises(ValueError, match=rf"s\.toml.*{cause}"):
        dw.Sounding.load(typed("s.toml", f'preset = "room"\n{text}\n'))


def test_a_misspelt_preset_gets_the_nearest_name():
    with pytest.raises(ValueError, match="did you mean 'testbed'"):
        resolve_sounding("testbd")
