"""Write files that appear whole or not at all.

The bytes go to a file without a name, which the system removes however the process ends. It is named when complete.
"""

import os
import shutil
import tempfile
from pathlib import Path
from typing import IO


def unnamed_file(folder: Path) -> IO[bytes]:
    """An open file on the disk that holds `folder`."""
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except (AttributeError, OSError):  # only Linux has such files, and not on every file system
        return tempfile.TemporaryFile(dir=folder)


def give_name(file: IO[bytes], path: Path) -> None:
    """Make the finished `file` appear at the new `path`. Where the system cannot link it there, it is copied."""
    file.flush()
    os.fsync(file.fileno())
    try:
        # Python follows the link in /proc only if it is given a descriptor too.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except (NotImplementedError, OSError):
        file.seek(0)
        with path.open("xb") as copy:
            shutil.copyfileobj(file, copy)


def staging_folder(parent: Path) -> tempfile.TemporaryDirectory[str]:
    """A hidden folder from which finished files are moved into `parent` in one step."""
    return tempfile.TemporaryDirectory(prefix=".nam-partial-", dir=parent)


def write_whole(path: Path, content: bytes) -> None:
    """Write or replace one file."""
    with unnamed_file(path.parent) as file:
        file.write(content)
        with staging_folder(path.parent) as staging:
            give_name(file, Path(staging, path.name))
            Path(staging, path.name).replace(path)
