"""Turns an error on some ranks into an error on all, so that none is left waiting."""

import contextlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def raising_together(comm: Any) -> Iterator[None]:
    """Raise on every rank of `comm` if the block raises on any. Collective.

    The block itself must not communicate. Ranks without an error of their own raise that of the
    lowest rank that has one.
    """
    try:
        yield
    except Exception as error:
        kind = next(base for base in type(error).__mro__ if base.__module__ == "builtins")
        comm.allgather((ValueError if issubclass(kind, ValueError) else kind, str(error)))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure[0](failure[1])
