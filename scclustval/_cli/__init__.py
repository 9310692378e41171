"""The command line. Only a running command imports a scientific library, so `--help` is instant."""

from .commands import main

__all__ = ["main"]
