"""Words: the kinds and flavors of a diagram's operators in rising time, without the times."""

from collections.abc import Sequence

from hyblens.core.validation import InputError, choice, whole_number

Letter = int  # 2 * flavor for c, and 2 * flavor + 1 for c+
Word = tuple[Letter, ...]
Spelling = str | Sequence[str]  # "up+ dn-" or ["up+", "dn-"]: c+_up first, then c_dn

MAX_WORD_ORDER = 200


def creator(flavor: int) -> Letter:
    return 2 * flavor + 1


def annihilator(flavor: int) -> Letter:
    return 2 * flavor


def flavor_of(letter: Letter) -> int:
    return letter >> 1


def change(letter: Letter) -> int:
    """Tell what the operator adds to the impurity's occupation."""
    return 1 if letter & 1 else -1


def adjoint(word: Word) -> Word:
    """Return the word of the Hermitian conjugate product."""
    return tuple(letter ^ 1 for letter in reversed(word))


def mirror(word: Word, a: int, b: int) -> Word:
    return (*word, creator(b), annihilator(a), *adjoint(word))


def spell(word: Word, flavors: Sequence[str]) -> tuple[str, ...]:
    return tuple(flavors[flavor_of(letter)] + "-+"[letter & 1] for letter in word)


def parse(spelling: Spelling, flavors: Sequence[str]) -> Word:
    if not isinstance(spelling, str | list | tuple):
        raise InputError(f"word: expected a text such as 'up+ dn-', got {spelling!r}")
    letters = []
    for token in spelling.split() if isinstance(spelling, str) else spelling:
        if not isinstance(token, str) or not token.endswith(("+", "-")):
            raise InputError(f"word: expected a flavor followed by + (creator) or - (annihilator): {token!r}")
        letters.append(2 * choice("word", token[:-1], flavors, "flavor") + token.endswith("+"))
    if not letters or sum(map(change, letters)) != 0:
        raise InputError("word: needs as many creators (+) as annihilators (-), and at least one of each")
    whole_number("order of the word", len(letters) // 2, 1, MAX_WORD_ORDER)
    return tuple(letters)


def paper_construction(n_sites: int, a: str, b: str) -> list[str]:
    """Build the paper's critical word for N bath sites per flavor: (c_a c+_b)^N c_a c+_a (c_b c+_a)^N."""
    n_sites = whole_number("n_sites", n_sites, 0, (MAX_WORD_ORDER - 1) // 2)
    return [f"{a}+", f"{b}-"] * n_sites + [f"{a}+", f"{a}-"] + [f"{b}+", f"{a}-"] * n_sites
