import os

import pytest

from dolfinx_eshelby.runtime.atomic import replacing


def test_the_file_changes_only_at_the_end(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".csv")
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_leaves_the_earlier_file_alone(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    with replacing(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "file").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "message"), [(".", "is a folder"), ("no/file", "no folder"), ("pipe", "no regular")]
)
def test_what_cannot_be_replaced(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match=message), replacing(tmp_path / name):
        pass
