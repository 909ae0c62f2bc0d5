"""Notice names that differ only in how they were typed."""

import re
import unicodedata
from collections.abc import Iterable


def lookalikes(what: str, names: Iterable[str]) -> list[str]:
    """A note on the first two names that are probably one, such as ``chr1`` and ``1``.

    Names are kept as given, so a second spelling splits a sample or a chromosome in two.
    """
    seen: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        other = seen.setdefault(re.sub(r"^chr|\.0$", "", plain), name)
        if other != name:
            return [
                f"{other!r} and {name!r} look alike, but were kept as different {what}. If they "
                "are one, spell them the same."
            ]
    return []
