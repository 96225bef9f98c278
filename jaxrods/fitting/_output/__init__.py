"""The result, its report and its files."""
