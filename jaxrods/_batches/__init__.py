"""Points, blocks, threads, Taylor mode and every trick for XLA. No thermodynamics."""
