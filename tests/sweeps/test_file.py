import shutil

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.sweeps.file import read_sweep
from dwchanest.sweeps.plan import BOUND, Method
from dwchanest.sweeps.scenes import RandomPaths
from support.saved_as import ANY_TEXT, TYPESET, resave
from support.sweeps import SMALL, sweep_of

SHORTEST = 'sounding = "room"\nsnr_db = 10\n'


@pytest.fixture
def samples(root):
    return root / "tests" / "samples" / "v1"


def cases(sweep):
    return [point.case(method) for point, method in sweep.cases()]


def test_the_version_1_sample_opens(samples):
    sweep = read_sweep(samples / "sweep.toml")
    found = [(p.snr_db, p.sounding.tx_chains, p.sounding.rx_chains) for p in sweep.points]
    assert found == [(-2.5, 4, 4), (-2.5, 8, 8), (20, 4, 4), (20, 8, 8)]
    point = sweep.points[0]
    assert (sweep.trials, point.seed, point.sounding.fft_len) == (3, 7, 64)
    assert point.scene == RandomPaths(2, 45.5, 0, (0, 1.5e-9), 3)
    short = Method("short", "omp", (("max_paths", 2), ("delay_range_s", (0, 8e-9))))
    assert point.methods == (Method("esprit", "esprit"), short, BOUND)


@pytest.mark.filterwarnings("ignore:.*title")
@pytest.mark.parametrize("form", ANY_TEXT | TYPESET)
def test_a_file_means_the_same_however_it_was_saved(samples, tmp_path, form):
    change = (ANY_TEXT | TYPESET)[form]
    again = read_sweep(resave(samples / "sweep.toml", tmp_path, change))
    assert cases(again) == cases(read_sweep(samples / "sweep.toml"))


def test_a_sounding_and_an_snr_are_enough(tmp_path):
    sweep = sweep_of(tmp_path, SHORTEST)
    (point,) = sweep.points
    assert (sweep.trials, sweep.method_names) == (100, ["coherent", "bound"])
    assert point.sounding == dw.Sounding.preset("room")
    assert (point.scene.count, point.scene.max_elevation_deg) == (4, 0)


def test_random_paths_have_elevations_where_an_array_can_see_them(tmp_path):
    text = SHORTEST + "[vary]\nsounding.rx.rows = [1, 4]\nsounding.rx.columns = [8]"
    assert [p.scene.max_elevation_deg for p in sweep_of(tmp_path, text).points] == [0, 30]


def test_fields_of_presets_and_of_sounding_files_can_be_varied(tmp_path):
    (tmp_path / "lab").mkdir()
    dw.Sounding.preset("testbed").save(tmp_path / "lab" / "link.toml")
    text = 'snr_db = 0\n[vary]\n"sounding.cp_len" = [5]\nsounding = ["Room", "lab/link.toml"]'
    found = [(p.sounding.carrier_hz, p.sounding.cp_len) for p in sweep_of(tmp_path, text).points]
    assert found == [(60e9, 5), (28e9, 5)]


def test_a_ray_file_gives_its_steps_that_have_paths(samples, tmp_path):
    shutil.copy(samples / "rays.json", tmp_path)
    text = SHORTEST + '[paths]\nfile = "rays.json"\nrx_orientation_deg = [90, 10]'
    steps = dw.read_rays(samples / "rays.json", rx_orientation_deg=(90, 10))
    assert sweep_of(tmp_path, text).points[0].scene.steps == tuple(s for s in steps if len(s))


def test_several_links_are_taken_one_after_another(rays, tmp_path):
    scene = rays / "nist-street-canyon.json"
    text = SHORTEST + f"[paths]\nfile = '{scene}'\nlink = [[0, 2], [1, 2]]"
    steps = dw.read_rays(scene, link=(0, 2)) + dw.read_rays(scene, link=(1, 2))
    assert sweep_of(tmp_path, text).points[0].scene.steps == tuple(steps)


def test_a_changed_scene_file_is_a_different_case(tmp_path):
    found = []
    for delay_ns in (2, 3):
        (tmp_path / "p.csv").write_text(f"aod_deg,aoa_deg,delay_ns,gain\n10,20,{delay_ns},1\n")
        found += cases(sweep_of(tmp_path, SHORTEST + 'paths = "p.csv"'))
    assert len(set(found)) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials = 3", "trails = 3", "line 1: .*did you mean 'trials'"),
        ("trials = 3", "trials = 0", "line 1: trials is 0; give 1 or more"),
        ("trials = 3", "trials = 1e9", "beyond the limit"),
        ("trials = 3", "version = 2", "upgrade"),
        ('"omp"', '"opm"', "line 2: .*did you mean 'omp'"),
        ('"omp"', '"esprit-mdl"', "two named 'esprit-mdl'"),
        ('"omp"', '{method = "omp", max_path = 3}', "did you mean 'max_paths'"),
        ('["omp", "esprit-mdl"]', "[]", "methods is empty"),
        ("sounding.cp_len = 8", "sounding.carrier_hz = 60", "line 5: .*is that in GHz"),
        ("paths.count = 2", "paths.delay_range_s = [0, 5]", "line 9: .*nanoseconds"),
        ("paths.count = 2", "paths.max_azimuth_deg = 120", "give 90 or less"),
        ("paths.count = 2", "paths.link = [0, 1]", "link is for a ray file"),
        ("paths.count = 2", "paths = 'nowhere.json'", "there is no file"),
        ("[vary]\n", "", "line 10: snr_db is a list; move it below"),
        ("[vary]\nsnr_db = [0, 20]", "", "snr_db is missing"),
        ("snr_db = [0, 20]", "snr = [0, 20]", "line 11: .*did you mean 'snr_db'"),
        ("snr_db = [0, 20]", "snr_db = 5", "line 11: .*give a list"),
        ("snr_db = [0, 20]", "snr_db = [5, 5.0]", "has a value twice"),
        ("snr_db = [0, 20]", "snr_db = [nan]", "finite"),
        ("[0, 20]", "[0]\ncp_len = [4]", "line 12: .*write sounding.cp_len"),
        ("[0, 20]", "[0]\nmethods = ['omp']", "methods cannot be varied; move it above"),
        ("[0, 20]", "[0]\nsounding.precoder.chains = [4, 9]", "line 12: .*9 chains.*chains = 9"),
        ("[0, 20]", f"[0, 1]\nseed = {[*range(501)]}", "number of points is 1,002"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_fix(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"small.toml.*{message}"):
        sweep_of(tmp_path, SMALL.replace(old, new))


def test_a_misspelt_preset_is_named(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'room'"):
        sweep_of(tmp_path, SHORTEST.replace("room", "rom"))


def test_the_example_sweep_opens(root):
    assert len(read_sweep(root / "examples" / "sweeps" / "pilots.toml").points) == 8


@pytest.mark.parametrize("scene", ["l-room", "street-canyon", "parking-lot-28ghz"])
def test_the_nist_examples_visit_each_step_once_at_half_wave_spacing(root, rays, tmp_path, scene):
    shutil.copy(root / "examples" / "sweeps" / f"nist-{scene}.toml", tmp_path)
    (tmp_path / f"nist-{scene}.json").symlink_to(rays / f"nist-{scene}.json")
    sweep = read_sweep(tmp_path / f"nist-{scene}.toml")
    (point,) = sweep.points
    assert sweep.trials == len(point.scene.steps)
    for array in (point.sounding.tx, point.sounding.rx):
        assert -array.positions_m[1, 1] * point.sounding.carrier_hz == pytest.approx(
            299_792_458 / 2
        )


def test_cdl_profiles_and_their_delay_spread_can_be_varied(tmp_path):
    text = 'sounding = "room"\nsnr_db = 0\npaths = "cdl-d"\n[vary]\n'
    sweep = sweep_of(tmp_path, text + '"paths.delay_spread_s" = [1e-9, 2e-9]')
    first, again, longer = (
        sweep.points[point].scene.draw(0, np.random.default_rng(seed))
        for point, seed in [(0, 0), (0, 1), (1, 0)]
    )
    assert [np.ptp(p.delay_s) * 1e9 for p in (first, longer)] == pytest.approx([12.525, 25.05])
    assert (first.gain == longer.gain).all() and (first.gain != again.gain).all()
    assert len({point.case(next(iter(sweep.cases()))[1]) for point in sweep.points}) == 2


@pytest.mark.parametrize("name", ["sionna-synthetic.npz", "deepmimo"])
def test_a_traced_scene_gives_the_receivers_that_rays_reach(root, tmp_path, name):
    scene = root / "tests/samples/v1.1/traced" / name
    text = f'sounding = "room"\nsnr_db = 0\npaths = {{ file = "{scene}", link = [[0], [1, 1]] }}'
    assert [len(step) for step in sweep_of(tmp_path, text).points[0].scene.steps] == [7, 7, 7]
