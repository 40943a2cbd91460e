"""Matplotlib figures, one module per subject."""
