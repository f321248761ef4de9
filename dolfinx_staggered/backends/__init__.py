"""Two ways to run the same programs: `reference` with UFL and PETSc, `fused` with generated C."""
