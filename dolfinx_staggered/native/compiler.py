"""Finds the C compiler, and what it makes of this CPU."""

import enum
import functools
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from dolfinx_staggered.errors import RunError

# No -ffast-math: NaN is how a point reports failure, and the energy balance needs the sums as
# they are written. The vectors are explicit, and the vectoriser only disturbs them.
_FLAGS = [
    "-std=gnu11",
    "-O2",
    "-fPIC",
    "-shared",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=fast",
    "-fno-tree-vectorize",
    "-fno-tree-slp-vectorize",
    "-Wno-psabi",
]

# x86 takes the first, Arm and POWER the second; any other CPU gets portable code.
_CPU_FLAGS: list[list[str]] = [["-march=native"], ["-mcpu=native"], []]


class Effort(enum.Enum):
    """The flags for how far to optimise. The last compiles three times as fast as the first."""

    FULL = ()
    BRIEF = ("-O1",)
    LEAST = ("-Og", "-DKEEPS_LOOPS")


@dataclass(frozen=True)
class Compiler:
    """A compiler command with its flags.

    Attributes:
        command: The program and all flags.
        macros: Its predefined macros, which name its version and the CPU's instruction sets.
    """

    command: tuple[str, ...]
    macros: str

    @property
    def lanes(self) -> int:
        """How many doubles a vector register holds."""
        return 8 if "__AVX512F__ " in self.macros else 4 if "__AVX__ " in self.macros else 2

    def compile(self, source: Path, library: Path) -> None:
        command = [*self.command, str(source), "-o", str(library), "-lm"]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            raise RunError(f"{self.command[0]} could not compile a kernel:\n{done.stderr[-2000:]}")


def find_compiler() -> Compiler:
    """The compiler in ``CC``, or else Python's own, for the CPU that this process runs on."""
    return _probe(os.environ.get("CC", ""), os.environ.get("DOLFINX_STAGGERED_CFLAGS", ""))


def beside_python(program: str) -> str | None:
    """A program of this environment, which is not on the PATH unless that has been activated."""
    return shutil.which(program, path=Path(sys.executable).parent)


@functools.cache
def _probe(chosen: str, user_flags: str) -> Compiler:
    defaults = [sysconfig.get_config_var("CC") or "cc", "cc", "gcc", "clang"]
    extra = shlex.split(user_flags)
    names_cpu = any(flag.startswith(("-march", "-mcpu")) for flag in extra)
    reason = "it is not on the PATH"
    for program in map(shlex.split, [chosen] if chosen.strip() else defaults):
        program[0] = beside_python(program[0]) or program[0]
        if not shutil.which(program[0]):
            continue
        for cpu_flags in [[]] if names_cpu else _CPU_FLAGS:
            command = (*program, *_FLAGS, *cpu_flags, *extra)
            probe = [*command, "-dM", "-E", "-x", "c", os.devnull]
            done = subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            if done.returncode == 0:
                return Compiler(command, "\n".join(sorted(done.stdout.splitlines())))
            reason = done.stderr.strip()[-500:]
    raise RunError(
        f"No working C compiler ({chosen or 'cc'}: {reason}). Install GCC or Clang, or set CC."
    )
