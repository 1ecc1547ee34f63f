"""Connected components on index arrays. Those of scipy take longer to import than a run to start."""

import numpy as np


def component_labels(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Find for each of `size` nodes the lowest node that the edges (first[i], second[i]) connect it to."""
    labels = np.arange(size)
    while (labels[first] != labels[second]).any():
        ends = labels[first], labels[second]
        np.minimum.at(labels, np.maximum(*ends), np.minimum(*ends))
        while (labels[labels] != labels).any():
            labels = labels[labels]
    return labels


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """Return the indices that share each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
