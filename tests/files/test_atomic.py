import errno
import os
import stat

import pytest

from dwchanest.files.atomic import replacing, write_text


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(typed, tmp_path, fault):
    path = typed("a.txt", "old")
    with pytest.raises(type(fault)), replacing(path) as draft:
        draft.write_text("half")
        raise fault
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_disk_error_names_the_file_and_not_the_draft(tmp_path):
    with pytest.raises(OSError, match=r"a\.txt"), replacing(tmp_path / "a.txt") as draft:
        raise OSError(errno.ENOSPC, "No space", str(draft))


def test_replacing_keeps_links_and_permissions(typed, tmp_path):
    path, link = typed("a.txt", "old"), tmp_path / "link.txt"
    path.chmod(0o640)
    link.symlink_to(path)
    write_text(link, "new")
    assert link.is_symlink()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o640)


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)


@pytest.mark.parametrize("name", ["rec.sigmf-data", "rec.SIGMF-META", "rec.sigmf"])
def test_no_other_output_takes_the_place_of_a_recording(typed, name):
    path = typed(name, "precious")
    with pytest.raises(ValueError, match="name of a recording"):
        write_text(path, "a table")
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "cause"), [("no/a.txt", "folder does not exist"), (".", "folder")]
)
def test_an_impossible_place_is_named(tmp_path, name, cause):
    with pytest.raises(OSError, match=cause):
        write_text(tmp_path / name, "text")
