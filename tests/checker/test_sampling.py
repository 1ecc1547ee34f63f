import re

import numpy as np
import pytest
from agreement import assert_agrees

from hyblens import Band, Estimate, InputError, Model, Result, Site, check, kanamori, solve
from hyblens.checker.sampling import keeps_critical_words
from hyblens.cli import main

FLAVORS = ["a_up", "a_dn", "b_up", "b_dn"]
TURN = np.kron([[0.8, -0.6], [0.6, 0.8]], np.eye(2))


def dimer(*couplings, beta=10.0):
    """Two orbitals with a bath level for each pair of couplings."""
    bath = [
        Site(energy, {f"a_{spin}": first, f"b_{spin}": second})
        for energy, (first, second) in zip((-0.3, 0.2), couplings, strict=False)
        for spin in ("up", "dn")
    ]
    h = np.kron([[0, 0.3], [0.3, 0.1]], np.eye(2))
    return Model(beta, FLAVORS, h=h, mu=0.6, interaction=kanamori(FLAVORS, 1, 0.2), bath=bath)


def test_a_basis_keeps_the_critical_words_only_if_its_flavors_reach_the_same_levels():
    shared = dimer((0.3, 0.2), (0.1, -0.4))
    assert keeps_critical_words(shared, TURN)
    assert not keeps_critical_words(dimer((0.3, 0), (0, 0.4)), TURN)
    assert not keeps_critical_words(dimer((0.4, 0.3)), TURN)  # one mixture has no bath
    assert not keeps_critical_words(dimer((0.4, 0.3 + 1e-10), (0.1, -0.4)), TURN)  # or hardly any
    assert not keeps_critical_words(
        shared.replace(bath=[*shared.bath, Band("flat", (0, 1), {"a_up": 1})]), TURN
    )


@pytest.mark.extended
def test_such_a_basis_gives_the_same_missed_part():
    model = dimer((0.2, 0.25))
    assert keeps_critical_words(model, TURN)
    given, turned = (
        solve(model, steps=2e6, seed=1, chains=1, basis=basis).g_iw_critical[:4] for basis in ("given", TURN)
    )
    assert_agrees(Estimate(turned.value, np.hypot(given.error, turned.error)), given.value, precision=0.15)


def test_check_advises_no_flag_that_it_refuses(capsys, monkeypatch):
    def refuse(*_, **__):
        raise InputError("memory: too much for H_loc (restrict it with --particles); --basis auto may help")

    with pytest.raises(SystemExit):
        main(["check", "--help"])
    known = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    monkeypatch.setattr(
        Result, "warnings", ['the sign is too small; basis="auto" (--basis auto) may raise it']
    )
    said = str(check("minimal", steps=2000))
    monkeypatch.setattr("hyblens.running.runs.solve", refuse)
    said += str(check("minimal")) + "".join(capsys.readouterr())
    assert all(text in " ".join(said.split()) for text in ("too much for H_loc.", "the sign is too small."))
    assert set(re.findall(r"(?<=\s)--[a-z][a-z-]+", said)) <= known
