"""A numba cache that goes stale with any source that a kernel may have been built from.

Numba watches only a function's own file, though it compiles in the functions and constants of
others. This cache is stamped with the contents of all the package's modules that the file imports,
directly or not. The package uses absolute imports alone, which a pattern finds.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

_PACKAGE = Path(__file__).parents[1]
_PRIVATE_FOLDER = Path(tempfile.gettempdir()) / f"dolfinx_eshelby-{os.getuid()}"
_IMPORT = re.compile(rb"(?:from|import) (dolfinx_eshelby[\w.]*)(?: import (\([^)]*\)|.*))?")


def _read_sources() -> dict[str, bytes]:
    """The text of each of the package's modules, by its dotted name."""
    sources = {}
    for file in _PACKAGE.rglob("*.py"):
        name = ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts)
        with contextlib.suppress(FileNotFoundError):  # editors mark open files with broken links
            sources[name.removesuffix(".__init__")] = file.read_bytes()
    return sources


# Read at import, so that code loaded before an edit is never stamped as if it came after.
_SOURCES = _read_sources()


@functools.cache
def _imports(source: bytes) -> frozenset[str]:
    """The package's modules that a source names in its imports."""
    names = set()
    for module, members in _IMPORT.findall(source):
        names.add(module)
        names.update(module + b"." + member for member in re.findall(rb"\w+", members))
    return frozenset(name.decode() for name in names if name.decode() in _SOURCES)


@functools.cache
def _stamp(module: str, source: bytes) -> bytes:
    """A digest of a module and of all that it imports from the package."""
    reached: set[str] = set()
    waiting = {module, *_imports(source)} & _SOURCES.keys()
    while waiting:
        reached.add(name := waiting.pop())
        waiting |= _imports(_SOURCES[name]) - reached
    texts = [source, *(_SOURCES[name] for name in sorted(reached))]
    return hashlib.sha256(b"\0".join(texts)).digest()


class _StampedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(inspect.getfile(function)).read_bytes()
        self._cache_file._source_stamp = _stamp(function.__module__, source)


def cache_of(function: Callable[..., Any]) -> FunctionCache | NullCache:
    """A function's cache, in a temporary folder if numba can write to none of its own."""
    try:
        return _StampedCache(function)
    except RuntimeError:
        _PRIVATE_FOLDER.mkdir(mode=0o700, exist_ok=True)
        if _PRIVATE_FOLDER.lstat().st_uid != os.getuid():
            return NullCache()
        numba.config.CACHE_DIR = str(_PRIVATE_FOLDER)
        return _StampedCache(function)
