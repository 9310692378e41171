"""The HTML report."""

from .page import render, report, versions
from .verdicts import audit_headline, verdict, weaknesses

__all__ = ["audit_headline", "render", "report", "verdict", "versions", "weaknesses"]
