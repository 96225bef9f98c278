"""The physics: a folder or file for each model. No solver is imported here."""
