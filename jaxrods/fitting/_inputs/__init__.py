"""What a fit is given: rows, their errors, and parameters."""
