"""A CSV file of numbers that grows during a run."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from dolfinx_staggered.io.files import make_way, writing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class CsvTable:
    """Written by rank 0; its constructor and `append` are collective."""

    def __init__(
        self, comm: MPI.Comm, path: str | os.PathLike[str], columns: Sequence[str], overwrite: bool
    ) -> None:
        self._comm = comm
        self._path = Path(path).absolute()
        self._size = 0
        with writing(comm, self._path, starting=True):
            if comm.rank == 0:
                make_way([self._path], overwrite=overwrite)
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.touch(exist_ok=False)
                self._write(_header(columns))

    def append(self, rows: Iterable[Iterable[float]]) -> None:
        """Add rows, with all the digits that it takes to read the same numbers back."""
        with writing(self._comm, self._path):
            if self._comm.rank == 0:
                self._write("".join(",".join(map(float.__repr__, row)) + "\n" for row in rows))

    def _write(self, text: str) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(text.encode())
                file.flush()
                self._size = file.tell()
        except OSError:
            # A number that was cut short would be read as another number.
            with suppress(OSError):
                os.truncate(self._path, self._size)
            raise


def _header(columns: Sequence[str]) -> str:
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    names = ["'" + name if name.startswith(_FORMULA_STARTS) else name for name in columns]
    line = io.StringIO()
    csv.writer(line).writerow(names)
    return line.getvalue().removesuffix("\r\n") + "\n"
