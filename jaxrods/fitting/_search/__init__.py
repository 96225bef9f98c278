"""Finding the minimum, and how well the data determines it."""
