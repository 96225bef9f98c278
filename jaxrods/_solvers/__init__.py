"""Branches, inverses, tangents, diagrams and multiphase points. No model is imported here."""
