"""Experiments: degrading pictures, scoring them against a reference, and racing solvers."""
