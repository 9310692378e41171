"""Text that a spreadsheet would run as a formula, or take for a missing value."""

import re

# The report's script uses this pattern too. The starts of formulas are OWASP's, with their full-width forms.
NEEDS_GUARD = r"^'*( *[=+\-@\t\r\n＝＋－＠]|#|(n/?a|<na>|nan)$|err:)"

_NEEDS_GUARD = re.compile(NEEDS_GUARD, re.IGNORECASE)


def guarded(text: str) -> str:
    """Put an apostrophe before such text, which spreadsheets take as a mark of plain text."""
    return f"'{text}" if _NEEDS_GUARD.match(text) and not text.removeprefix("-").isdecimal() else text


def unguarded(text: str) -> str:
    """Take that apostrophe off again."""
    return text.removeprefix("'") if _NEEDS_GUARD.match(text) else text
