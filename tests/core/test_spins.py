"""Spin partners are told by their names, or else by their positions."""

import numpy as np
import pytest

from hyblens import Model, Site, kanamori
from hyblens.core.models.spins import spin_flip, spin_pairs


@pytest.mark.parametrize(
    "pairs",
    [
        [("up", "dn")],
        [("up_0", "down_0"), ("up_1", "down_1")],
        [("xyUp", "xyDw"), ("a↑", "a↓"), ("1u", "1d"), ("B_UP", "b_do")],
        [("u_up", "u_dn"), ("d_up", "d_dn")],
        [("A_up", "A_dn"), ("a_up", "a_dn")],
        [("cup_up", "cup_dn"), ("cd_up", "cd_dn")],
    ],
    ids=str,
)
def test_names_pair_up_in_any_order(pairs):
    ups, downs = zip(*pairs, strict=True)
    assert spin_pairs([*downs[::-1], *ups]) == pairs


@pytest.mark.parametrize("flavors", [["a", "b"], ["up", "dn", "x"], ["a_up", "b_dn"], ["up", "dn", "down"]])
def test_names_that_leave_a_flavor_single_tell_nothing(flavors):
    assert spin_pairs(flavors) is None


@pytest.mark.parametrize(
    ("flavors", "by_orbital", "levels", "flip"),
    [
        ("p q r s", "p q r s", [0, 0, 1, 1], [1, 0, 3, 2]),
        ("p q r s", "p r q s", [0, 1, 0, 1], [2, 3, 0, 1]),
        ("a_up b_up b_dn a_dn", "a_up a_dn b_up b_dn", [0, 1, 1, 0], [3, 2, 1, 0]),
        ("up_0 up_1 dn_0 dn_1", "up_0 dn_0 up_1 dn_1", [0, 0, 0, 0], [2, 3, 0, 1]),
    ],
)
def test_the_spin_flip_is_found_in_every_layout(flavors, by_orbital, levels, flip):
    bath = [Site(0.3, {name: 0.5}) for name in flavors.split()]
    interaction = kanamori(by_orbital.split(), 3, 0.5)
    model = Model(5, flavors.split(), h=np.diag(levels), interaction=interaction, bath=bath)
    assert spin_flip(model).tolist() == flip
    assert spin_flip(model.replace(h=np.diag([0, 0.1, 0.2, 0.4]))) is None
