"""Values and speed beside MFront's general brick, in plane strain.

    micromamba create -p ENV -c conda-forge mfront mgis numpy
    python benchmarks/against_mfront.py ENV [BUILD_DIRECTORY]

The values are those of a turning path of 4,000 steps. MFront takes them by the backward Euler
rule, so the two differ by its error of first order. The speed is that of steady shear: of a point
alone for MFront, with no tangent, and of a whole step of the wave solver, per point, for ours.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from laws import CELLS, STEPS, seconds_of_steps, sheared
from textbook_laws import LAWS, Units

import dolfinx_staggered as ds

BRICK = """@DSL Implicit;
@Behaviour law_NAME;
@ModellingHypothesis PlaneStrain;
@Epsilon 1e-14;
@Theta 1;
@Brick StandardElastoViscoPlasticity {
  stress_potential: "Hooke" {young_modulus: 210e9, poisson_ratio: 0.3},
  inelastic_flow: FLOW
};
"""
BACK_STRESSES = ", ".join(
    f'kinematic_hardening: "Armstrong-Frederick" {{C: {c}, D: {d}}}'
    for c, d in ((200e9, 3000), (40e9, 300), (3e9, 10))
)
FLOWS = {
    "voce": '"Plastic" {criterion: "Mises", '
    'isotropic_hardening: "Voce" {R0: 3e8, Rinf: 5e8, b: 50}}',
    "norton": '"Norton" {criterion: "Mises", K: 1e8, n: 5.5}',
    "hosford": '"Plastic" {criterion: "Hosford" {a: 8}, '
    'isotropic_hardening: "Voce" {R0: 2.5e8, Rinf: 4e8, b: 50}}',
    "chaboche": '"Plastic" {criterion: "Mises", '
    f'isotropic_hardening: "Linear" {{R0: 2e8}}, {BACK_STRESSES}}}',
}
TIMES = np.linspace(0, 1e-4, 4001)
TURNING = {"xx": 0.006 * np.sin(5e4 * TIMES), "xy": 0.003 * (1 - np.cos(7e4 * TIMES))}


def mandel(xx, yy, xy):
    return np.stack([xx, yy, 0 * xx, 2**0.5 * xy], axis=1)


def compare(environment, build):
    variables = os.environ | {"TFELHOME": str(environment)}
    variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{variables['PATH']}"
    options = {"cwd": build, "env": variables, "check": True, "stdout": subprocess.PIPE}
    library = build / "src" / "libBehaviour.so"
    if not library.exists():
        for name, flow in FLOWS.items():
            (build / f"{name}.mfront").write_text(BRICK.replace("NAME", name).replace("FLOW", flow))
        files = [f"{name}.mfront" for name in FLOWS]
        subprocess.run(["mfront", "--obuild", "--interface=generic", *files], **options)
    xx, xy = ((each[1:] + each[:-1]) / 2 for each in TURNING.values())
    angle = 0.02 * np.arange(1, STEPS + 1) / STEPS
    paths = {"turning": mandel(xx, 0 * xx, xy), "shear": mandel(0 * angle, -angle / 10, angle / 2)}
    np.savez(build / "paths.npz", **paths, turning_length=TIMES[1], shear_length=1e-7)
    worker = [
        environment / "bin" / "python",
        Path(__file__).absolute().with_name("mfront_worker.py"),
    ]

    print("| Law | Difference in stress | MFront, ns | Here, ns | Ratio |\n|---|---|---|---|---|")
    for name in FLOWS:
        theirs = json.loads(
            subprocess.run([*worker, library, f"law_{name}", "paths.npz"], **options).stdout
        )
        material = LAWS[name](Units())
        stress = ds.drive_point(material, TIMES, TURNING)["stress"]
        ours = stress[:, [0, 1, 2, 0], [0, 1, 2, 1]] * [1, 1, 1, 2**0.5]
        difference = np.abs(ours - theirs["stresses"]).max() / np.abs(ours).max()
        here = 1e9 * seconds_of_steps([sheared(material, 0.02)])[0] / (4 * CELLS**2)
        there = 1e9 * theirs["seconds"]
        print(f"| `{name}` | {difference:.2%} | {there:.0f} | {here:.0f} | {there / here:.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as spare:
        directory = Path([*sys.argv, spare][2]).absolute()
        directory.mkdir(parents=True, exist_ok=True)
        compare(Path(sys.argv[1]).absolute(), directory)
