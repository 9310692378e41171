"""The HTML report."""

from .page import render, report, versions

__all__ = ["render", "report", "versions"]
