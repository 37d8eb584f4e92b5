import pytest


@pytest.fixture
def samples(root):
    return root / "tests" / "samples" / "v1"


@pytest.fixture
def typed(tmp_path):
    """Return a function that saves text under a name, and returns the path."""

    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save
