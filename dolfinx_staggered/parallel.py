"""Turns a failure on one rank into the same failure on all."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from dolfinx_staggered.errors import InputError, RunError


def raise_together(comm: MPI.Comm, error: Exception | None) -> None:
    """Raise, on every rank, the error of the lowest rank that has one. Collective."""
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    # Only the text travels: a foreign exception may not survive pickling.
    ours = isinstance(error, InputError | RunError)
    text = str(error) if ours else f"{type(error).__name__}: {error}"
    bad_input, text = comm.bcast((isinstance(error, InputError), text), root=first)
    raise (InputError if bad_input else RunError)(text) from (None if ours else error)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that may fail on some ranks only. The block itself must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    raise_together(comm, failure)
