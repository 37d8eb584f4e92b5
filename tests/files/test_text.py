import contextlib
import json
import shutil
import tracemalloc
import warnings

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.files.arrays import read_pattern
from dwchanest.files.frames import read_frames
from dwchanest.files.matrices import read_matrix
from dwchanest.files.text import beside, read_text, read_toml
from dwchanest.model.limits import MAX_FILE_BYTES

READERS = {
    "recipe.toml": dw.Sounding.load,
    "hardware.toml": dw.Sounding.load,
    "paths.csv": dw.read_paths,
    "paths.toml": dw.read_paths,
    "rays.json": dw.read_rays,
    "rays.txt": dw.read_rays,
    "codebook.csv": dw.read_codebook,
    "weights.csv": dw.read_codebook,
    "positions.csv": dw.read_array,
    "pattern.csv": read_pattern,
    "calibration.toml": dw.read_calibration,
    "recording.sigmf-meta": lambda path: list(read_frames(path)[1]),
    "results.mat": lambda path: read_matrix(path, "gain"),
    "results.npz": lambda path: read_matrix(path, "gain"),
}


def test_toml_slips_with_one_meaning_are_put_right(typed):
    text = 'A\u00a0= True\nb = 2,5 # True\nc = [1, 1+2i, .5]\nd = "True, 1+2i"\ne = \u22123\n'
    assert read_toml(typed("a.toml", text)) == {
        "a": True,
        "b": "2,5",
        "c": [1, "1+2i", ".5"],
        "d": "True, 1+2i",
        "e": -3,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = 1\nb = 60 GHz\n", "line 2: 'b = 60 GHz' is not valid TOML"),
        ("preamble true\na = 1\n", "line 1: .* write key = value"),
        ("a = 1\nA = 2\n", "a is given twice"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (" \n", "empty"),
        ("\0\0\0\0", "not text"),
    ],
    ids=lambda value: value[:12].encode("unicode_escape").decode(),
)
def test_broken_toml_names_the_file_and_the_cause(typed, text, cause):
    with pytest.raises(ValueError, match=rf"a\.toml.*{cause}"):
        read_toml(typed("a.toml", text))


def test_a_title_above_toml_is_passed_over_with_a_warning(typed):
    with pytest.warns(UserWarning, match="'Link in room 4' is taken as a title"):
        assert read_toml(typed("a.toml", "\nLink in room 4\n\na = 1\n")) == {"a": 1}


@pytest.mark.parametrize("name", sorted(set(READERS) - {"results.npz"}))
def test_a_huge_file_is_refused_before_it_is_read(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit"):
            READERS[name](tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < MAX_FILE_BYTES / 10
    finally:
        tracemalloc.stop()


def test_an_endless_device_is_refused():
    with pytest.raises(ValueError, match="the limit"):
        read_text("/dev/zero", limit=2**20)


def test_a_file_is_found_as_windows_or_macos_names_it(tmp_path):
    (tmp_path / "beams").mkdir()
    (tmp_path / "beams" / "Re\u0301seau.csv").touch()
    assert beside(tmp_path, "beams\\r\u00e9seau.CSV").exists()


SPLICES = [b"", b"\n", b",", b'"', b"[", b"]", b"-", b"0", b"9" * 30, b"e300", b"j", b"\xff", b"\0"]


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=60)
@given(place=st.integers(0, 2**32), splice=st.sampled_from(SPLICES), cut=st.integers(0, 6))
def test_a_damaged_file_reads_or_gives_a_clear_error(root, tmp_path, name, place, splice, cut):
    samples = root / "tests" / "samples" / "v1"
    if not any(tmp_path.iterdir()):
        shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    data = (samples / name).read_bytes()
    place %= len(data)
    (tmp_path / name).write_bytes(data[:place] + splice + data[place + cut :])
    with warnings.catch_warnings(), contextlib.suppress(ValueError):
        warnings.simplefilter("ignore")
        READERS[name](tmp_path / name)


ODD_VALUES = [
    0,
    -1,
    2.5,
    1e50,
    1e-320,
    1e308,
    10**400,
    True,
    "",
    "x",
    "1i",
    [],
    [1],
    [[1], 2],
    {},
    {"file": 1},
]


def with_each_value_replaced(value, odd):
    yield odd
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (value | {key: new} for new in with_each_value_replaced(item, odd))
    elif isinstance(value, list) and value:
        yield from ([new, *value[1:]] for new in with_each_value_replaced(value[0], odd))


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", [n for n in READERS if n.endswith(("toml", "json", "meta"))])
def test_a_value_of_the_wrong_kind_reads_or_gives_a_clear_error(samples, tmp_path, name):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    path, is_toml = tmp_path / name, name.endswith("toml")
    table = read_toml(path) if is_toml else json.JSONDecoder().raw_decode(path.read_text())[0]
    for odd in ODD_VALUES:
        for changed in with_each_value_replaced(table, odd):
            if isinstance(changed, dict) or not is_toml:
                path.write_text((tomli_w if is_toml else json).dumps(changed))
                try:
                    READERS[name](path)
                except ValueError as error:
                    assert str(tmp_path) in str(error)
