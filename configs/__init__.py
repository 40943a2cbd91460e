"""Hydra configuration groups, shipped as `torchsar.configs`."""
