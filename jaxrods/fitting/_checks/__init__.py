"""What may be wrong with the data or with the fit, in words."""
