"""A sparse linear program, and the solvers that take it."""
