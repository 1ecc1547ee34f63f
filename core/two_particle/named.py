"""The susceptibilities that can be asked for by name."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

from hyblens.core.models.operators import Operator, c, c_dag, n
from hyblens.core.models.spins import spin_pairs
from hyblens.core.validation import InputError, choice

OperatorPair = tuple[Operator, Operator]

NAMES = ("spin", "transverse", "charge", "densities")


def _orbitals(flavors: Sequence[str]) -> list[tuple[str, str]]:
    if not (pairs := spin_pairs(flavors)):
        raise InputError(
            f"susceptibilities: the flavors {', '.join(flavors)} do not pair up by the labels 'up' and 'dn', "
            "so their spin is unknown; give the two operators instead"
        )
    return pairs


def named_susceptibilities(name: object, flavors: Sequence[str]) -> dict[str, OperatorPair]:
    """<Sz Sz> for "spin", <S+ S-> for "transverse", <N N> for "charge", and <n_a n_b> for "a,b".

    Sz is the sum of (n_up - n_dn) / 2 over the orbitals. "densities" stands for every "a,b" with a <= b.
    """
    densities = {f"{a},{b}": (n(a), n(b)) for a in flavors for b in flavors}
    known = [*NAMES, *densities]
    key = known[choice("susceptibilities", name, known, "name")]
    if key == "spin":
        moment = sum(((n(up) - n(down)) / 2 for up, down in _orbitals(flavors)), Operator())
        return {key: (moment, moment)}
    if key == "transverse":
        raising = sum((c_dag(up) * c(down) for up, down in _orbitals(flavors)), Operator())
        return {key: (raising, raising.dagger())}
    if key == "charge":
        charge = sum(map(n, flavors), Operator())
        return {key: (charge, charge)}
    if key == "densities":
        return {f"{a},{b}": densities[f"{a},{b}"] for a, b in combinations_with_replacement(flavors, 2)}
    return {key: densities[key]}
