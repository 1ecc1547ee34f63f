"""What the tests of the file formats share."""

import numpy as np
from hypothesis import strategies as st

savings = st.tuples(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)


def save(path, text, saving=("utf-8", "\n", True)):
    encoding, newline, final_newline = saving
    path.write_bytes((text.rstrip("\n") + "\n" * final_newline).replace("\n", newline).encode(encoding))
    return path


@st.composite
def damaged(draw, text):
    """The text with a slip of the hand: a few characters replaced, or the end cut off."""
    start = draw(st.integers(0, len(text) - 1))
    length = draw(st.sampled_from([0, 1, 2, 5, len(text)]))
    return text[:start] + draw(st.text("019.,-eD=[]{}\"'/&# \nxé", max_size=2)) + text[start + length :]


def interaction_tensor(model):
    """The antisymmetric U_abcd, which does not depend on the names of the flavors."""
    tensor = np.zeros((len(model.flavors),) * 4, complex)
    for value, *index in model.two_body:
        tensor[tuple(index)] += value
    tensor = tensor - tensor.transpose(1, 0, 2, 3)
    return tensor - tensor.transpose(0, 1, 3, 2)


def assert_same_physics(model, reference, tolerance=1e-12):
    assert model.beta == reference.beta
    tau = np.linspace(0, model.beta, 37)
    for found, expected in [
        (model.h, reference.h),
        (interaction_tensor(model), interaction_tensor(reference)),
        (model.bath.delta_tau(tau), reference.bath.delta_tau(tau)),
    ]:
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
