"""Names for the agents of a model file that is being written."""

import keyword
import re
import unicodedata


def identifier(header: str) -> str:
    """Make a column's header a name that expressions can use, or else give the empty string."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", header).lower())
    name = "_".join(words)
    if keyword.iskeyword(name) or name in ("e", "pi", "inf"):
        return f"{name}_value"
    return name if name.isidentifier() else ""
