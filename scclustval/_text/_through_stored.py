"""The texts of the three tools whose sentences still need a `Stored`, and not only an `Entry`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def _summary(kind: str) -> Callable[..., Any]:
    findings = "scclustval._anndata.findings"
    return lambda stored: getattr(import_module(findings), kind)(stored.adata, stored.key).summary()


def _sentences(name: str) -> Callable[..., Any]:
    return lambda *arguments: getattr(import_module("scclustval.get._advice_methods"), name)(*arguments)


assessment_summary = _summary("StoredAssessment")
audit_summary = _summary("StoredAudit")
integration_summary = _summary("StoredIntegrations")
assessment_sentences = _sentences("assessment_sentences")
audit_sentences = _sentences("audit_sentences")
integration_sentences = _sentences("integration_sentences")
