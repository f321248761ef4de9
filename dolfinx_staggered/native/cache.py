"""The kernel cache: shared libraries keyed by source, flags and CPU.

A library appears under its final name by one atomic rename, and that name holds the digest of
its content. So a reader never loads half a file, whoever else writes or was killed. No name is used
twice, since on NFS a process crashes if another node replaces a library that it has loaded. Each
process looks for itself, with no communication, so the directory may be shared or local to a node.
"""

import contextlib
import fcntl
import hashlib
import os
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import cffi

from dolfinx_staggered.native.compiler import Compiler, Effort, find_compiler

_LONGEST_WAIT_SECONDS = 60.0

ffi = cffi.FFI()
_declared: set[str] = set()
_loaded: dict[tuple[Path, str], Any] = {}


def c_file(name: str) -> str:
    """The text of one of the package's C files, by its path in the package."""
    return resources.files("dolfinx_staggered").joinpath(name).read_text(encoding="utf-8")


def cache_directory() -> Path:
    if chosen := os.environ.get("DOLFINX_STAGGERED_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dolfinx_staggered"


def load(source: str, declarations: str, *, effort: Effort = Effort.FULL) -> Any:
    """The compiled source, with the functions and types of the C `declarations`."""
    if declarations not in _declared:
        ffi.cdef(declarations, override=True)
        _declared.add(declarations)
    compiler, directory = find_compiler(), cache_directory()
    compiler = Compiler((*compiler.command, *effort.value), compiler.macros)
    key = _digest("\0".join([source, *compiler.command, compiler.macros]).encode())
    if (directory, key) not in _loaded:
        try:
            library = ffi.dlopen(str(_obtain(directory, key, source, compiler)))
        except OSError as error:
            warnings.warn(
                f"The kernel cache {directory} cannot be used ({error.strerror or error}), so "
                "every run compiles anew. Set DOLFINX_STAGGERED_CACHE to another directory.",
                stacklevel=1,
            )
            with tempfile.TemporaryDirectory() as spare:
                library = ffi.dlopen(str(_obtain(Path(spare), key, source, compiler)))
        _loaded[directory, key] = library
    return _loaded[directory, key]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _find(directory: Path, key: str) -> Path | None:
    for path in (directory / key).glob("*.so"):
        if path.name.partition(".")[0] == _digest(path.read_bytes()):
            return path
    return None


def _obtain(directory: Path, key: str, source: str, compiler: Compiler) -> Path:
    if found := _find(directory, key):
        return found
    entry = directory / key
    entry.mkdir(parents=True, exist_ok=True)
    with take_turn(entry / "lock"):
        if found := _find(directory, key):
            return found
        with tempfile.TemporaryDirectory(dir=entry) as scratch:
            text, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
            text.write_text(source, encoding="utf-8")
            compiler.compile(text, library)
            text.replace(entry / "kernel.c")
            name = f"{_digest(library.read_bytes())}.{uuid.uuid4().hex[:12]}.so"
            return library.replace(entry / name)


@contextlib.contextmanager
def take_turn(path: Path) -> Iterator[None]:
    """Wait while another process compiles. This only saves work, so it may fail or time out."""
    with path.open("a") as lock:
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while time.monotonic() < deadline:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
            except OSError:  # Some cluster file systems have no locks.
                break
        yield
