"""The public functions, where models meet solvers: names, defaults and checks on arguments."""
