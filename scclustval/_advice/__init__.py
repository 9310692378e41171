"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""
