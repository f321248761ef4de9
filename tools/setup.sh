#!/usr/bin/env bash
# Installs the package beside an active DOLFINx 0.11, or else into .venv with a DOLFINx wheel,
# and writes build/environment.sh for the Makefile.
set -euo pipefail
cd "$(dirname "$0")/.."

stamp=build/setup-stamp
unfinished=.venv/unfinished

fail() {
    echo "setup: $* See docs/install.md." >&2
    exit 1
}

has_dolfinx() {
    "$1" -c 'import mpi4py.MPI, dolfinx; assert dolfinx.__version__.startswith("0.11.")' 2>/dev/null
}

# Candidates are run, not judged by name: a pyenv shim exists even when it is not selected.
find_recent_python() {
    local candidate
    for candidate in python3 python python3.{12..20} \
        "$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")"/versions/*/bin/python3 \
        "$(uv python find --system '>=3.12' 2>/dev/null || true)"; do
        if "$candidate" -c 'import ensurepip, sys; assert sys.version_info >= (3, 12)' 2>/dev/null
        then
            echo "$candidate"
            return
        fi
    done
    fail "found neither DOLFINx 0.11 nor a Python >= 3.12 with the venv module (PATH, pyenv, uv)."
}

create_venv() {
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        fail "the DOLFINx wheel is for Linux x86-64. Activate a DOLFINx 0.11 from conda or Docker."
    local base
    base=$(find_recent_python)
    echo "setup: creating .venv with $base"
    rm -rf .venv "$stamp"
    mkdir .venv
    touch "$unfinished"
    "$base" -m venv .venv
}

if has_dolfinx python3; then
    python=$(python3 -c 'import sys; print(sys.executable)')
    extras=dev
else
    python=$PWD/.venv/bin/python
    extras=binary,dev
    # An interrupted pip can leave packages that look installed and are not, so start again.
    if [[ -e $unfinished ]] || ! "$python" -c 'import pip' 2>/dev/null; then
        create_venv
    fi
fi

mkdir -p build
bin=$(dirname "$python")
wanted="$PWD $python $(cksum <pyproject.toml)"
if [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]] ||
    ! "$python" -P -c 'import importlib.util as u; assert u.find_spec("dolfinx_staggered")' 2>/dev/null
then
    echo "setup: installing .[$extras] for $python"
    "$python" -m pip install --quiet --disable-pip-version-check --editable ".[$extras]" ||
        fail "pip could not install into the environment of $python."
    has_dolfinx "$python" || fail "$python cannot import DOLFINx 0.11."
    [[ $extras == dev ]] || rm -f "$unfinished"
    echo "$wanted" >"$stamp"
fi

# The launcher of another MPI would start several serial runs instead of one parallel run.
mpiexec=${MPIEXEC:-$(PATH=$bin:$PATH command -v mpiexec)} || fail "found no mpiexec; set MPIEXEC."

{
    printf 'export PYTHON=%q MPIEXEC=%q PATH=%q:"$PATH"\n' "$python" "$mpiexec" "$bin"
    echo 'export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1'
    echo '# Open MPI 4 and 5 otherwise refuse to run as root, or with more ranks than cores.'
    echo 'export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1'
    echo 'export OMPI_MCA_rmaps_base_oversubscribe=1'
    echo 'export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe'
} >build/environment.sh
