"""The HTML report."""

from .page import render, report, versions
from .verdicts import verdict, weaknesses

__all__ = ["render", "report", "verdict", "versions", "weaknesses"]
