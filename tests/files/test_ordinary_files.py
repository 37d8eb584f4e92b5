"""Files as common programs write them, which have one right reading or none."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.files.recordings import Recording
from dwchanest.sweeps.results import _write_csv
from support.recordings import save_sigmf, small_sounding

PATH_COLUMNS = "aod_deg,aoa_deg,delay_ns,gain"
LINE_M = [[0, 0, 0], [0, -0.0025, 0], [0, -0.005, 0]]
X = np.random.default_rng(0).normal(size=(2, 400)).view(complex).astype(np.complex64) / 8


@pytest.mark.parametrize(
    ("separator", "cell"),
    [("\t", "1,200"), (";", "1.200"), (" ", "1,200"), ("\t", "1,200 ns"), (",", '"1,200"')],
)
def test_a_mark_that_may_part_thousands_is_refused_among_whole_numbers(typed, separator, cell):
    text = f"{PATH_COLUMNS}\n1,2,CELL,1\n3,4,15,1\n".replace(",", separator)
    with pytest.raises(ValueError, match=r"line 2: .* a decimal mark"):
        dw.read_paths(typed("p.csv", text.replace("CELL", cell)))


@pytest.mark.parametrize(
    ("separator", "cell", "other"),
    [("\t", "1.200", "1"), (";", "1,200", "1"), ("\t", "1,200", "0,5"), (";", "1.200", "0.5")],
)
def test_that_mark_is_decimal_where_the_table_shows_it(typed, separator, cell, other):
    text = separator.join(PATH_COLUMNS.split(",")) + "\n" + separator.join(["1", "2", cell, other])
    assert dw.read_paths(typed("p.csv", text)).delay_s * 1e9 == pytest.approx([1.2])


@pytest.mark.parametrize("first", ["direct", "#1 direct", ""])
@pytest.mark.parametrize("label", ["#2 wall", '"#2 wall, left"', "#2"])
def test_a_row_whose_label_starts_with_a_number_sign_is_kept(typed, first, label):
    text = f'name,{PATH_COLUMNS}\n{first},1,2,3,1\n# a 5" remark, of 2\n{label},4,5,"6,5",1\n'
    assert dw.read_paths(typed("p.csv", text)).aod_deg.tolist() == [1, 4]


@pytest.mark.parametrize(("first", "label"), [("direct", "#wall"), ("1", "#2"), ("a", "%b")])
def test_a_row_that_may_be_commented_out_is_dropped_with_a_warning(typed, first, label):
    with pytest.warns(UserWarning, match="line 3: .* taken as a comment"):
        paths = dw.read_paths(
            typed("p.csv", f"id,{PATH_COLUMNS}\n{first},1,2,3,1\n{label},4,5,6,1")
        )
    assert len(paths) == 1


@pytest.mark.filterwarnings("error")
def test_a_row_of_numbers_that_is_commented_out_is_dropped_quietly(typed):
    assert len(dw.read_paths(typed("p.csv", f"{PATH_COLUMNS}\n1,2,3,1\n#4,5,6,1\n# 7,8,9,1"))) == 1


@pytest.mark.parametrize(
    "text",
    [
        "#,y_mm,z_mm\n1,0,0\n2,-2.5,0\n3,-5,0",
        "#;y_mm;z_mm;note\n1;0;0;\n2;-2,5;0;\n3;-5;0;",
        "#,y_mm,z_mm,note\n0,0,0\n1,-2.5,0\n2,-5,0",
        "# y_mm z_mm\n7 0 0\n9 -2.5 0\n8 -5 0",
        "# y_mm z_mm\n0 0\n-2.5 0\n-5 0",
        "#\ty_mm\tz_mm\n0\t0\t\n-2.5\t0\t\n-5\t0\t",
        "0,1\n0.0,0.0\n-0.0025,0.0\n-0.005,0.0",
        "0,1\n0.0,0\n-0.0025,0\n-0.005,0",
        "0,1,2\n0,0.0,0\n0,-0.0025,0\n0,-0.005,0",
        ",0,1\n0,0.0,0\n1,-0.0025,0\n2,-0.005,0",
        "0,1\n-0.0025,1\n-0.005,1",
    ],
)
def test_row_and_column_numbers_are_no_positions(typed, text):
    assert dw.read_array(typed("a.csv", text)).positions_m == pytest.approx(np.array(LINE_M))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0,0,0\n1,-0.0025,0\n2,-0.005,0", "count the rows"), ("0,1\n0,0", "a header or an element")],
)
def test_bare_positions_that_may_hold_such_numbers_are_refused(typed, text, cause):
    with pytest.raises(ValueError, match=cause):
        dw.read_array(typed("a.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        "re_0,im_0,re_1,im_1\n1,0,0,0.5",
        "Real 1,Real 2,Imag 1,Imag 2\n1,0,0,0.5",
        "#,w0_re,w0_im,w1_re,w1_im\n1,1,0,0,0.5",
        "Unnamed: 0,I0,Q0,I1,Q1\n0,1,0,0,0.5",
        "beam,re,im,re,im\n0,1,0,0,0.5",
        "mag_0,phase_deg_0,mag_1,phase_deg_1\n1,0,0.5,90",
        ",0,1\n0,(1+0j),0.5j",
        "0,1\n(1+0j),0.5j",
        "No.,left,right\n1,1,0.5j",
    ],
)
def test_a_codebook_has_one_element_for_each_complex_number(typed, text):
    assert dw.read_codebook(typed("b.csv", text)) == pytest.approx(np.array([[1], [0.5j]]))


@pytest.mark.parametrize(
    "header", ["a_0,b_0,a_1,b_1", "re_0,im_0,re_1,re_2", "beam,element,re,im", "w0,w1,w2,angle"]
)
def test_a_codebook_whose_columns_do_not_pair_is_refused(typed, header):
    with pytest.raises(ValueError, match=r"one kind|both re and im"):
        dw.read_codebook(typed("b.csv", f"{header}\n1,0,0,0.5"))


@settings(max_examples=40)
@given(st.integers(-24, 12), st.booleans(), st.floats(-720, 720))
def test_a_pattern_is_the_same_wherever_its_circle_starts(start, repeats_its_start, azimuth_deg):
    def gain_db(angle_deg):
        return 6 * np.cos(np.radians(angle_deg - 20)) - 6

    grid_deg = 15.0 * np.arange(start, start + 24 + repeats_its_start)
    pattern = dw.ElementPattern(grid_deg, [0], gain_db(grid_deg)[:, None])
    found_db = 20 * np.log10(pattern.amplitude(np.array([azimuth_deg, -15]), np.zeros(2)))
    assert found_db == pytest.approx([gain_db(azimuth_deg), gain_db(-15)], abs=0.06)


@pytest.mark.parametrize("name", ["a\rb", "a\nb", "a\r\n=b", 'a,"b"'])
def test_a_name_stays_one_cell_of_a_sweeps_table(tmp_path, name):
    _write_csv(tmp_path / "t.csv", ["method", "x"], [{"method": name, "x": -1.5}])
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file))[1:] == [[name, "-1.5", "1"]]


def with_keys(meta, info=(), **capture):
    document = json.loads(meta.read_text())
    document["global"].update(info)
    document["captures"][-1].update({f"spatial:{key}": value for key, value in capture.items()})
    meta.write_text(json.dumps(document))
    return meta


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        ("25.25", (1_700_000_005, 0.25)),
        ("20.400", (1_700_000_000, 0.4)),
        ("20", (1_700_000_000, 0.1)),  # The count of samples agrees, and has more digits.
    ],
)
def test_a_later_capture_has_its_own_time(tmp_path, stamp, time):
    captures = [
        {"sample_start": start, "datetime": f"2023-11-14T22:13:{seconds}Z"}
        for start, seconds in [(0, "20"), (100, stamp)]
    ]
    _, later = Recording(save_sigmf(tmp_path / "r", X, captures=captures, sample_rate=1e3)).blocks()
    assert later.time == time


@pytest.mark.parametrize(
    "needed", [[{"name": "scramble", "version": "1.0.0", "optional": False}], {"scramble": "v1"}]
)
def test_a_recording_that_needs_an_unknown_extension_is_refused(tmp_path, needed):
    with pytest.raises(ValueError, match="needs the extension 'scramble'"):
        Recording(save_sigmf(tmp_path / "r", X, extensions=needed))
    others = [{"name": "scramble", "optional": True}, {"name": "spatial", "optional": False}]
    assert Recording(save_sigmf(tmp_path / "r", X, extensions=others)).length == 200


def test_spatial_channels_come_in_their_stated_order_and_phase(tmp_path):
    turned = X * np.exp(1j * np.radians([[0], [70]]))
    metas = [
        with_keys(
            save_sigmf(tmp_path / name, turned[index : index + 1]),
            {"spatial:channel_index": index},
            phase_offset=70 * index,
        )
        for name, index in [("a", 1), ("b", 0)]
    ]
    (block,) = Recording(metas).blocks()
    np.testing.assert_allclose(block.samples, X, atol=1e-6)
    with pytest.warns(UserWarning, match="channel_index is missing or repeated"):
        Recording([metas[0], metas[0]])


@pytest.mark.filterwarnings("error")
def test_a_stated_geometry_that_mirrors_the_soundings_gives_a_warning(tmp_path):
    s = small_sounding(rx={"elements": 2})

    def check(*ys_m):
        points = [{"point": [0, y_m, 0]} for y_m in ys_m]
        Recording(with_keys(save_sigmf(tmp_path / "r", X), element_geometry=points)).sounding_for(s)

    check(0.00125, -0.00125)
    with pytest.warns(UserWarning, match="up to 5 mm .* mirrored"):
        check(-0.00125, 0.00125)


def test_a_column_that_was_left_empty_gives_a_warning(typed):
    with pytest.warns(UserWarning, match="z_mm is empty"):
        dw.read_array(typed("a.csv", "y_mm,z_mm\n0,\n-2.5,"))
