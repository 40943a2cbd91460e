"""Numba functions on plain arrays: the compiled path."""
