"""Step 2 at one point: the potentials as graphs, and the solver that their structure allows."""
