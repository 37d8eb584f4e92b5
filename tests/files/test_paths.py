import pytest

import dwchanest as dw
from dwchanest.files.scenes import read_scene
from dwchanest.model.limits import MAX_PATHS
from dwchanest.model.sounding import delay_window_s
from support.saved_as import ANY_TABLE, ANY_TEXT, TYPESET, resave

HEADER = "aod_deg,aoa_deg,delay_s,gain\n"
WAYS = ANY_TABLE | TYPESET


@pytest.mark.parametrize(
    ("name", "way"),
    [*(("paths.csv", way) for way in WAYS), *(("paths.toml", way) for way in ANY_TEXT | TYPESET)],
)
@pytest.mark.filterwarnings("ignore:.*taken as a title")
def test_paths_read_however_they_are_saved(samples, tmp_path, name, way):
    assert dw.read_paths(resave(samples / name, tmp_path, WAYS[way])) == dw.read_paths(
        samples / name
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.csv", "aod_deg,aoa_deg,delay_us,gain_re,gain_im\n1,2,0.005,0,0.1\n"),
        ("p.csv", "Gain (dB);Phase (°);Delay (ns);AoA (°);AoD (°)\n-20;90;5;2;1\n"),
        ("p.txt", "aod_deg aoa_deg delay_s gain\n1 2 5e-9 0.1i\n"),
        ("p.toml", "aod_deg = [1]\naoa_deg = [2]\ndelay_ns = [5]\ngain = [0.1i]\n"),
    ],
)
def test_gains_and_delays_come_in_several_forms(typed, name, text):
    (paths,) = read_scene(typed(name, text))
    found = [*paths.aod_deg, *paths.aoa_deg, *paths.delay_s * 1e9, *paths.gain]
    assert found == pytest.approx([1, 2, 5, 0.1j])


def test_a_header_alone_is_a_scene_with_no_paths(typed):
    assert len(dw.read_paths(typed("p.csv", HEADER))) == 0


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.csv", HEADER + "1,2,5e-9,1\n\n1,2,5,1\n", "line 4: .* nanoseconds"),
        ("p.csv", HEADER + "1,2,0,=1+1\n", "line 2: gain is '=1\\+1'"),
        ("p.csv", "aod_deg,aoa_deg,dealy_s,gain\n", "line 1: .* did you mean 'delay_s'"),
        ("p.csv", "aod_deg,aoa_deg,gain\n1,2,1\n", "line 1: delay_s is missing"),
        ("p.csv", "aod_deg,aoa_deg,delay_s,gain,gain_db\n1,2,0,1,0\n", "clashes"),
        ("p.csv", "1,2,0,1\n", "no header"),
        ("p.csv", HEADER + "1,2,0,1\n" * (MAX_PATHS + 1), "the limit"),
        (
            "p.toml",
            "[[path]]\naod_deg=1\naoa_deg=1\ndelay_s=0\ngain=1\n"
            "[[path]]\naod_deg=1\naoa_deg=1\ndelay_s=5\ngain=1\n",
            "line 9: .* nanoseconds",
        ),
        ("p.toml", "[[path]]\n" * (MAX_PATHS + 1), "the limit"),
        ("p.csv", "1," * 10**6, "the limit"),
        ("p.toml", "[[path]]\naod = 1\n", "line 2: .* did you mean 'aod_deg'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_is_named_with_its_file_and_line(typed, name, text, cause):
    with pytest.raises(ValueError, match=rf"{name}.*{cause}"):
        dw.read_paths(typed(name, text))


def test_a_column_of_numbers_that_is_not_used_gets_a_warning(typed):
    with pytest.warns(UserWarning, match="column step is not used"):
        dw.read_paths(typed("p.csv", "step," + HEADER + "0,1,2,0,1\n"))


@pytest.mark.parametrize(("name", "steps"), [("office.csv", 1), ("walk.json", 24)])
def test_the_example_scenes_fit_the_room_preset(root, name, steps):
    scene = read_scene(root / "examples" / "scenes" / name)
    first_s, last_s = delay_window_s(dw.Sounding.preset("room"))
    assert len(scene) == steps
    assert all(first_s < p.delay_s.min() and p.delay_s.max() < last_s for p in scene)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.csv", "aod_deg,aoa_deg,delay_ns,gain,RX range (m)\n1,2,3,1,1.5\n4,5,6,1,\n7,8,9,1,inf"),
        ("p.toml", "aod_deg = 1\naoa_deg = 2\ndelay_s = 0\ngain = 1\nrx_range_m = [1.5, inf, inf]"),
    ],
)
def test_a_path_may_have_a_range_and_is_plane_without_one(typed, name, text):
    paths = dw.read_paths(typed(name, text))
    assert paths.rx_range_m.tolist() == [1.5, float("inf"), float("inf")]
    assert paths.tx_range_m.min() == float("inf")
