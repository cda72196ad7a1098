"""Boundary value problems, their solvers and their solutions."""
