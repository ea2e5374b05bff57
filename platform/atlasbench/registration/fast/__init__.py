"""Our own registration: Gauss-Newton for the affine part, then greedy descent on local NCC."""
