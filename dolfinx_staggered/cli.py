"""The command ``dolfinx-staggered``."""

import argparse
import io
import time
from collections.abc import Sequence
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

from dolfinx_staggered import Simulation
from dolfinx_staggered.case import results
from dolfinx_staggered.case.build import build_mesh, build_simulation
from dolfinx_staggered.case.failure import report_failure
from dolfinx_staggered.case.overview import describe
from dolfinx_staggered.case.readers import blame
from dolfinx_staggered.case.schema import Case, read_case
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.io import ProgressBar

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on all ranks, and return its exit status."""
    comm = MPI.COMM_WORLD
    failures = comm.Dup()
    options = argparse.Namespace(traceback=False)
    try:
        _parse(arguments, options, comm)
        options.command(options, comm)
    except (Exception, KeyboardInterrupt) as error:
        return report_failure(error, failures, with_traceback=options.traceback)
    failures.Free()
    return 0


def _check(options: argparse.Namespace, comm: MPI.Comm) -> None:
    _set_up(_read(options.case, comm), options.backend, comm)
    _say(f"{options.case} is valid.", comm)


def _run(options: argparse.Namespace, comm: MPI.Comm) -> None:
    if options.resume:
        raise InputError("--resume is not available in this version.")
    started = time.perf_counter()
    case = _read(options.case, comm)
    directory = options.output or results.output_directory(case)
    results.check_directory(directory, comm, overwrite=options.overwrite)
    sim = _set_up(case, options.backend, comm)
    results.start_results(case, sim, directory, overwrite=options.overwrite)
    with closing(ProgressBar(sim)):
        comm.Barrier()
        loop_started = time.perf_counter()
        sim.run()
        loop_seconds = time.perf_counter() - loop_started
    setup_seconds = loop_started - started
    results.write_summary(sim, directory, setup_seconds=setup_seconds, loop_seconds=loop_seconds)
    _say(f"Done in {setup_seconds + loop_seconds:.1f} s. The results are in {directory}", comm)


def _read(path: Path, comm: MPI.Comm) -> Case:
    with blame(str(path)):
        case = read_case(path, comm)
    for warning in case.warnings:
        _say(f"warning: {warning}", comm)
    return case


def _set_up(case: Case, backend: str, comm: MPI.Comm) -> Simulation:
    """The simulation of a case that has passed every check."""
    with blame(str(case.path)):
        tagged = build_mesh(case, comm)
        sim = build_simulation(case, tagged, backend)
        results.check_outputs(case, sim)
    _say(describe(case, tagged, sim), comm)
    return sim


def _say(text: str, comm: MPI.Comm) -> None:
    if comm.rank == 0:
        with suppress(BrokenPipeError):
            print(text, flush=True)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parse(arguments: Sequence[str] | None, options: argparse.Namespace, comm: MPI.Comm) -> None:
    parser = _Parser(prog="dolfinx-staggered", description="Waves in solids that yield and creep.")
    parser.add_argument("--version", action="version", version=results.own_version())
    commands = parser.add_subparsers(required=True, metavar="{run,check}")
    run = commands.add_parser("run", help="run a case and write its results")
    run.set_defaults(command=_run)
    run.add_argument("--output", type=Path, metavar="DIR", help="where to write the results")
    run.add_argument("--overwrite", action="store_true", help="replace earlier results")
    run.add_argument("--resume", action="store_true", help="not available in this version")
    check = commands.add_parser("check", help="validate a case and print its size; write nothing")
    check.set_defaults(command=_check)
    for command in (run, check):
        command.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
        command.add_argument(
            "--backend",
            type=str.casefold,
            choices=("fused", "reference"),
            default="fused",
            help="generated C (the default), or the slow UFL forms that check it",
        )
        command.add_argument("--traceback", action="store_true", help="show one on failure")
    if comm.rank == 0:
        parser.parse_args(arguments, options)
    else:
        with redirect_stdout(io.StringIO()):
            parser.parse_args(arguments, options)
