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


class Deferred:
    """Holds back this rank's first failure, so that the time loop needs no global reduction.

    The rank goes on with its exchanges until all reach `raise_together`.
    """

    def __init__(self) -> None:
        self.error: Exception | None = None

    def add(self, error: Exception) -> None:
        self.error = self.error or error

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, Exception):
            self.add(error)
        return isinstance(error, Exception)
