"""Writing that never leaves half a file."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which then takes the place of `path` in one step.

    If the block raises, the temporary file is removed and an earlier file stays whole. Each call
    has a name of its own, so several processes may replace one file at once. A symbolic link is
    followed, and an earlier file's permissions are kept.

    Args:
        path: The file to create or replace.

    Yields:
        A path beside `path`, with the same suffix, that does not exist yet.

    Raises:
        FileNotFoundError: The folder does not exist.
        IsADirectoryError: `path` is a folder.
        OSError: `path` is a device or a pipe, which a file must not replace.
    """
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder; name a file.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is no regular file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
