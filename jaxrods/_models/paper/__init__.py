"""The model of Peters et al. (2020): one file for each family of phases."""
