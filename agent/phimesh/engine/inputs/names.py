"""Names as people and their devices spell them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

_BREAKS_AND_CONTROLS = "Cc", "Cs", "Zl", "Zp"
# What would turn the text around it backwards, and what Unicode promises is no character.
_NEVER = re.compile("[\u202a-\u202e\u2066-\u2069\ufdd0-\ufdef\ufffe\uffff]")


def is_legible(name: str) -> bool:
    """Whether it shows as one line of text, with no space at its ends.

    Unlike `str.isprintable`, this allows a no-break space, the joiners in emoji and in Persian,
    and characters that are newer than this Python.
    """
    if name != name.strip():
        return False
    if name.isprintable():
        return bool(name)
    categories = set(map(unicodedata.category, name))
    is_invisible = categories <= {"Cf", "Zs"}
    return not (
        is_invisible or categories.intersection(_BREAKS_AND_CONTROLS) or _NEVER.search(name)
    )


def fits_glob(name: str, glob: str) -> bool:
    """A typed space stands for a no-break one, and ' for the ’ that phones put in their names."""
    return fnmatchcase(name, glob) or fnmatchcase(_as_typed(name), _as_typed(glob))


def _as_typed(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("’", "'")


def slug(name: str) -> str:
    """As ESPresense spells a room in its topics. It keeps only ASCII, so this may be empty."""
    return re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_").lower()


def _folded(name: str) -> str:
    return re.sub(r"(?<=\S)[\s_-]+", "_", _as_typed(name).casefold())


class Spellings:
    """Finds `Living Room` under `living_room` or `LIVING-ROOM`, and `Küche` under `k_che`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._by_fold = _unambiguous(self._names, _folded)
        self._by_slug = _unambiguous(self._names, slug)

    def find(self, text: str) -> str | None:
        """None if it spells none of the names, or several."""
        if text in self._names:
            return text
        found = self._by_fold.get(_folded(text))
        # A slug of digits alone has lost the name, and may well be another's.
        if found is None and re.search("[a-z]", text):
            found = self._by_slug.get(text)
        return found


def _unambiguous(names: Iterable[str], spell: Callable[[str], str]) -> dict[str, str]:
    groups = defaultdict[str, list[str]](list)
    for name in names:
        groups[spell(name)].append(name)
    return {spelt: group[0] for spelt, group in groups.items() if len(group) == 1}
