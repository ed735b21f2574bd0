import os

import pytest

from nam._utils.whole_files import write_whole


@pytest.mark.parametrize("can_link", [True, False])
def test_a_file_is_replaced_and_has_the_usual_permissions(tmp_path, monkeypatch, can_link):
    if not can_link:
        # Opening a folder for writing fails, as it does on a file system without unnamed files.
        monkeypatch.setattr(os, "O_TMPFILE", 0, raising=False)
    path = tmp_path / "file"
    path.write_bytes(b"earlier and longer")
    mode = path.stat().st_mode
    write_whole(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode, list(tmp_path.iterdir())) == (b"new", mode, [path])
