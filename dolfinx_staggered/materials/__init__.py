"""Materials: two potentials in UFL. They know nothing of meshes, MPI or time steps."""
