import gzip
import json
import os
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import sigmf

from dwchanest.files.datasets import DATATYPES
from dwchanest.files.recordings import Recording
from support.recordings import save_sigmf, small_sounding, stored
from support.saved_as import ANY_TEXT

X = np.random.default_rng(0).integers(-128, 128, (2, 600)).astype(float).view(complex) / 128


def read(paths, **options):
    return np.concatenate([block.samples for block in Recording(paths, **options).blocks()], axis=1)


def layout(paths):
    return [(block.lost, block.samples.shape[1]) for block in Recording(paths).blocks()]


def archive(path, folder, *names):
    """Pack recordings as the SigMF specification lays them out, with each one's data last."""
    files = [
        file for name in names for file in sorted(folder.glob(f"{name}.sigmf-*"), reverse=True)
    ]
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for file in files:
                packed.write(file, f"{file.stem}/{file.name}")
    else:
        with tarfile.open(path, "w" + {".gz": ":gz", ".xz": ":xz"}.get(path.suffix, "")) as packed:
            for file in files:
                packed.add(file, f"{file.stem}/{file.name}")
    return path


def collection(folder, streams):
    save_sigmf(folder / "left", X[:1])
    save_sigmf(folder / "away", X[1:], "ci16_le")
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    return path


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_gives_the_same_samples(tmp_path, datatype):
    assert np.array_equal(read(save_sigmf(tmp_path / "r", X, datatype)), X)


@pytest.mark.parametrize("name", ["r", "r.sigmf-data", "r.sigmf-meta"])
def test_either_file_or_their_base_name_opens_a_recording(tmp_path, name):
    save_sigmf(tmp_path / "r", X)
    assert np.array_equal(read(tmp_path / name), X)


@pytest.mark.parametrize("way", ANY_TEXT)
def test_metadata_reads_however_it_is_saved(tmp_path, way):
    meta = save_sigmf(tmp_path / "mesure d'été", X, "ci16_le")
    meta.write_bytes(ANY_TEXT[way](meta.read_text() + "\n"))
    assert np.array_equal(read(meta), X)


@pytest.mark.parametrize("entry", [lambda n: {"name": n, "hash": ""}, lambda n: [n, "hash"]])
def test_a_collection_gives_the_chains_in_its_own_order(tmp_path, entry):
    path = collection(tmp_path, [entry("left"), entry("away")])
    assert np.array_equal(read(path), X)
    assert np.array_equal(read(archive(tmp_path / "a.sigmf", tmp_path, "away", "left", "all")), X)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_are_read_in_place(tmp_path, suffix):
    save_sigmf(tmp_path / "r", X, "ci8")
    assert np.array_equal(read(archive(tmp_path / f"a{suffix}", tmp_path, "r")), X)


def test_an_archive_made_by_the_sigmf_package_reads(tmp_path):
    sigmf.sigmffile.fromfile(save_sigmf(tmp_path / "r", X)).archive(str(tmp_path / "a.sigmf"))
    assert np.array_equal(read(tmp_path / "a.sigmf"), X)


def test_an_archive_with_no_collection_says_how_it_orders_the_chains(tmp_path):
    save_sigmf(tmp_path / "rx2", X[:1])
    save_sigmf(tmp_path / "rx10", X[1:])
    with pytest.warns(UserWarning, match=r"rx2\.sigmf-meta, rx10"):
        assert np.array_equal(read(archive(tmp_path / "a.sigmf", tmp_path, "rx10", "rx2")), X)


def test_an_archive_writes_nothing_and_follows_no_link(tmp_path, monkeypatch):
    meta = save_sigmf(tmp_path / "r", X)
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path / "in")
    with tarfile.open("up.sigmf", "w") as packed:
        packed.add(meta, "../out.sigmf-meta")
        packed.add(meta.with_suffix(".sigmf-data"), "../out.sigmf-data")
    with tarfile.open("link.sigmf", "w") as packed:
        link = tarfile.TarInfo("r.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(meta.with_suffix(".sigmf-data"))
        packed.addfile(link)
        packed.add(meta, "r.sigmf-meta")
    before = set(tmp_path.rglob("*"))
    assert np.array_equal(read("up.sigmf"), X)
    with pytest.raises(ValueError, match=r"no single r\.sigmf-data"):
        read("link.sigmf")
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("kind", "cause"), [(tarfile.REGTYPE, "the limit"), (tarfile.GNUTYPE_LONGNAME, "header claims")]
)
def test_an_archive_that_claims_giant_metadata_is_refused(tmp_path, kind, cause):
    info = tarfile.TarInfo("r.sigmf-meta")
    info.type, info.size = kind, 2**32
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(info.tobuf() + bytes(2**16)))
    with pytest.raises(ValueError, match=cause):
        Recording(tmp_path / "a.sigmf.gz")


@pytest.mark.parametrize("datatype", [None, "ci16_le", "CU8"])
def test_raw_files_are_one_a_chain(tmp_path, datatype):
    paths = [tmp_path / "b.cfile", tmp_path / "a"]
    for path, chain in zip(paths, X, strict=True):
        path.write_bytes(stored(chain[None], (datatype or "cf32_le").lower()))
    assert np.array_equal(read(paths, datatype=datatype), X)


def test_gaps_are_shown_by_the_global_index(tmp_path):
    starts = {0: 1000, 100: 1100, 150: 1175, 200: None, 250: 0}
    captures = [{"sample_start": start, "global_index": index} for start, index in starts.items()]
    meta = save_sigmf(tmp_path / "r", X, captures=captures)
    assert layout(meta) == [(0, 100), (0, 50), (25, 50), (0, 50), (None, 50)]
    assert np.array_equal(read(meta), X)


def test_chains_with_different_gaps_stay_aligned(tmp_path):
    late = [{"sample_start": 0, "global_index": 20}]
    broken = [{"sample_start": 0}, {"sample_start": 100, "global_index": 130}]
    paths = [
        save_sigmf(tmp_path / "a", X[:1, 20:], captures=late),
        save_sigmf(tmp_path / "b", np.delete(X[1:], np.s_[100:130], 1), captures=broken),
    ]
    with pytest.warns(UserWarning, match="another chain lacks"):
        assert layout(paths) == [(0, 80), (30, 170)]
        assert np.array_equal(read(paths), X[:, np.r_[20:100, 130:300]])


def test_headers_and_trailers_of_a_foreign_dataset_are_skipped(tmp_path):
    captures = [{"sample_start": 500, "header_bytes": 3}, {"sample_start": 600, "header_bytes": 5}]
    options = dict(dataset="r.dat", trailing_bytes=2, offset=500)
    meta = save_sigmf(tmp_path / "r", X, captures=captures, **options)
    parts = [b"abc", stored(X[:, :100]), b"defgh", stored(X[:, 100:]), b"ij"]
    (tmp_path / "r.dat").write_bytes(b"".join(parts))
    assert np.array_equal(read(meta), X)


def test_a_date_keeps_all_its_digits(tmp_path):
    captures = [{"sample_start": 0, "datetime": "2023-11-14T22:13:20.123456789Z"}]
    (block,) = Recording(save_sigmf(tmp_path / "r", X, captures=captures)).blocks()
    assert block.time == (1_700_000_000, 0.123456789)


def test_a_file_cut_within_a_sample_gives_its_whole_samples(tmp_path):
    meta = save_sigmf(tmp_path / "r", X)
    packed = archive(tmp_path / "a.sigmf", tmp_path, "r")
    os.truncate(meta.with_suffix(".sigmf-data"), 16 * 100 + 5)
    os.truncate(packed, packed.read_bytes().index(stored(X)) + 16 * 100 + 5)
    for path in (meta, packed):
        with pytest.warns(UserWarning, match="cut off"):
            assert np.array_equal(read(path), X[:, :100])


def test_a_long_recording_takes_little_memory(tmp_path):
    meta = save_sigmf(tmp_path / "r", X)
    os.truncate(meta.with_suffix(".sigmf-data"), 2**27)
    tracemalloc.start()
    length = sum(block.samples.shape[1] for block in Recording(meta).blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == 2**23
    assert peak < 2**24


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (dict(sample_rate=1e9), "rate is 1,000,000,000 but the sounding's is 1,760,000,000"),
        (dict(num_channels=4), "has 4 channels but the sounding has 2 receive chains"),
        (dict(captures=[{"frequency": 3e9}]), "3 GHz but .* 60 GHz.* --tuned-hz 3000000000"),
        (dict(captures=[{"frequency": 60e9}, {"frequency": 61e9}]), "one frequency a file"),
        (dict(datatype="rf32_le"), "which is real"),
        (dict(samplerate=1e9), "did you mean 'core:sample_rate'"),
        (dict(num_channels=10**9), "beyond the limit"),
    ],
)
def test_what_does_not_fit_the_sounding_is_named(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=rf"r\.sigmf-meta.*{cause}"):
        Recording(save_sigmf(tmp_path / "r", X, **changes)).sounding_for(small_sounding())


def test_radios_may_be_tuned_to_an_intermediate_frequency(tmp_path):
    recording = Recording(save_sigmf(tmp_path / "r", X, captures=[{"frequency": 3e9}]))
    assert recording.sounding_for(small_sounding(), 3e9) == small_sounding()
    with pytest.raises(ValueError, match="3 GHz, not 4 GHz"):
        recording.sounding_for(small_sounding(), 4e9)


def test_an_attached_sounding_cannot_name_a_file(samples, tmp_path):
    meta = save_sigmf(tmp_path / "r", X)
    document = json.loads(meta.read_text())
    table = {"preset": "room", "pilots": str(samples / "results.npz")}
    document["global"]["dwchanest:sounding"] = table
    meta.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="names a file"):
        Recording(meta).sounding_for(None)
