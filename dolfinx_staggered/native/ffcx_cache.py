"""Keeps a compile of FFCx that was killed from stalling every later run."""

import contextlib
import fcntl
from collections.abc import Iterator
from typing import Any

from dolfinx_staggered.native.cache import cache_directory

# Other jobs wait for a compile, and the default of ten seconds is short on a busy machine.
_TIMEOUT_SECONDS = 300


@contextlib.contextmanager
def jit_options() -> Iterator[dict[str, Any]]:
    """The options for one compile of FFCx, which is to run inside this block.

    FFCx takes a C file without its mark ``.cached`` for a compile in progress, and waits. Every
    compile here holds a shared lock, so whoever gets it alone can clear such files away.
    """
    options: dict[str, Any] = {"timeout": _TIMEOUT_SECONDS}
    with contextlib.ExitStack() as stack:
        # Without a usable directory or without locks, FFCx is on its own.
        with contextlib.suppress(OSError):
            directory = cache_directory() / "ffcx"
            directory.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "lock").open("a+"))
            options["cache_dir"] = directory
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for source in directory.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink(missing_ok=True)
            fcntl.flock(lock, fcntl.LOCK_SH)
        yield options
