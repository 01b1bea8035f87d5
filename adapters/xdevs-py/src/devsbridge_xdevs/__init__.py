"""Runs xDEVS models, unchanged, as domains of a devsbridge simulation."""

from devsbridge_xdevs._engine import XdevsEngine

__all__ = ["XdevsEngine"]
