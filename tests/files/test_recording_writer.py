import numpy as np
import pytest
import sigmf

from dwchanest.files.recordings import Recording, RecordingWriter
from support.recordings import small_sounding

X = np.arange(40).reshape(2, 20) * (1 + 1j)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def record(path, samples=X, **options):
    with RecordingWriter(path, small_sounding(), **options) as writer:
        writer.write(samples)


def test_the_sigmf_package_accepts_what_is_written(tmp_path):
    record(tmp_path / "take.1", tuned_hz=3e9)
    theirs = sigmf.sigmffile.fromfile(tmp_path / "take.1.sigmf-meta")
    theirs.validate()
    assert np.array_equal(theirs.read_samples().T, X)
    assert theirs.get_captures()[0]["core:frequency"] == 3e9


def test_the_recording_alone_gives_its_sounding_even_at_an_intermediate_frequency(tmp_path):
    record(tmp_path / "r", tuned_hz=3e9)
    assert Recording(tmp_path / "r").sounding_for(None) == small_sounding()


def test_another_sounding_than_the_attached_one_is_noticed(tmp_path):
    record(tmp_path / "r")
    with pytest.warns(UserWarning, match="other pilots, beams or arrays"):
        Recording(tmp_path / "r").sounding_for(small_sounding(precoder={"seed": 5}))
    with pytest.raises(ValueError, match="carrier is 28 GHz"):
        Recording(tmp_path / "r").sounding_for(small_sounding(carrier_hz=28e9))


def test_gaps_and_times_read_back(tmp_path):
    with RecordingWriter(tmp_path / "r", small_sounding()) as writer:
        for lost, time in [(0, (7, 0.5)), (13, None), (None, None)]:
            writer.mark(lost=lost, rx_time=time)
            writer.write(X)
    blocks = list(Recording(tmp_path / "r").blocks())
    assert [block[1:] for block in blocks] == [(0, (7, 0.5)), (13, None), (None, None)]


def test_a_recording_is_readable_before_it_is_closed(tmp_path):
    with RecordingWriter(tmp_path / "r", small_sounding()) as writer:
        writer.write(X)
        assert Recording(tmp_path / "r").length == 20


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf-data"])
def test_nothing_overwrites_a_recording_unasked(typed, tmp_path, name):
    typed(name, "precious")
    with pytest.raises(FileExistsError):
        record(tmp_path / "r")
    assert contents(tmp_path) == {name: b"precious"}


def test_an_overwritten_recording_stays_until_the_new_one_is_complete(tmp_path):
    record(tmp_path / "r")
    record(tmp_path / "r", X[:, :0], overwrite=True)
    with (
        pytest.warns(UserWarning, match=r"r\.partial"),
        pytest.raises(KeyboardInterrupt),
        RecordingWriter(tmp_path / "r", small_sounding(), overwrite=True) as writer,
    ):
        writer.write(X[:, :5])
        raise KeyboardInterrupt
    assert (Recording(tmp_path / "r").length, Recording(tmp_path / "r.partial").length) == (20, 5)
    record(tmp_path / "r", X[:, :7], overwrite=True)
    assert (Recording(tmp_path / "r").length, len(contents(tmp_path))) == (7, 4)
