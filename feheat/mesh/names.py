"""Names of groups, and the patterns that stand for several of them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sized

from feheat.errors import InputError, suggest


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matching(name: str, known: Collection[str]) -> list[str]:
    """The name itself if it is known, or else the known names that fit it as a pattern.

    `*` stands for any text and `?` for one character. Brackets stay literal, since CAD names often hold them.
    """
    if name in known:
        return [name]
    if not is_pattern(name):
        return []
    pattern = re.compile(re.escape(re.sub(r"\*+", "*", name)).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
    return [other for other in known if pattern.fullmatch(other)]


def expanded(names: Iterable[str], known: Collection[str], key: str, kind: str = "groups") -> list[str]:
    """Replaces each pattern by its matches. A lone "*" and plain names stay, for the caller to interpret."""
    found: list[str] = []
    for name in names:
        matches = matching(name, known) if name != "*" and is_pattern(name) else [name]
        if not matches:
            raise InputError(f"{key}: the pattern '{name}' matches none of the {kind}. {suggest(name, known, kind)}")
        found += matches
    return list(dict.fromkeys(found))


def by_preference(groups: Mapping[str, Sized]) -> list[str]:
    """Orders names by how well they describe a member: small groups first, and numbers and colours last."""

    def rank(name: str) -> tuple[int, ...]:
        return name.isdigit(), name.startswith("colour_"), len(groups[name]), name == "body", len(name)

    return sorted(groups, key=rank)


def copies_among(names: Collection[str]) -> dict[str, str]:
    """For each name of a copy, such as "cell_3", the name that all the copies share."""
    splits = ((name, *name.rpartition("_")[::2]) for name in names)
    return {name: stem for name, stem, number in splits if number.isdigit() and stem in names}
