"""The tuned numbers in a snapshot. Their names are part of the result file's format."""

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.tuning import schedule
from hyblens.fast.tuning.worm_weights import FEWEST_DOUBLE_ROUNDS, SLOW_WORM, Tables, WormWeights
from hyblens.fast.walker.state import Walker

RECORDS, MENUS, OTHERS = ("tuning", "clock"), ("stretches", "exchanges"), ("sweeps", "other_gain")
# The kernels check no index, so a stored field must lie within these bounds.
BOUNDS = {
    "tuning.points": (1, LANES),
    "tuning.length": (1e-300, 1),
    "tuning.worm_entries": (1, schedule.MOST_WORM_ENTRIES),
    "tuning.stretch_octaves": (1, 32),
    "tuning.pursuit_width": (1e-9, 1),
    "tuning.binding_length": (1e-9, 1),
    "tuning.flips_per_measurement": (0, 1),
    "clock.to_exchange": (-1e3, 1),
    "clock.to_flip": (0, 1),
    "clock.flavor_in_turn": (0, 63),
}


def _menu_and_counts(walker: Walker, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts as a plain table, which shares their memory."""
    bundle = getattr(walker, name)
    return bundle.menu, bundle.counts.view(float).reshape(len(bundle.counts), -1)


def stored_tuning(walker: Walker, weights: WormWeights) -> Snapshot:
    snapshot = {f"worm_weights.{name}": table for name, table in weights.tables._asdict().items()}
    for name in RECORDS:
        record = getattr(walker, name)
        snapshot |= {f"{name}.{field}": np.array(record[field]) for field in record.dtype.names}
    for name in MENUS:
        menu, counts = _menu_and_counts(walker, name)
        snapshot |= {f"{name}.menu": menu.copy(), f"{name}.counts": counts.copy()}
    return snapshot | {"stretches.others": np.array([walker.stretches.head[name] for name in OTHERS])}


def has_usable_tuning(snapshot: Snapshot) -> bool:
    numbers = (value for name, value in snapshot.items() if name.startswith(("tuning.", "worm_weights.")))
    return bool(
        0 <= snapshot["clock.window"] < snapshot["tuning.windows"]
        and all(low <= snapshot[name] <= high for name, (low, high) in BOUNDS.items() if name in snapshot)
        and all(np.isfinite(value).all() and (np.asarray(value) >= 0).all() for value in numbers)
    )


def _restore_menu(snapshot: Snapshot, walker: Walker, name: str) -> None:
    """Unless it belongs to a model with other transformations."""
    menu, counts = _menu_and_counts(walker, name)
    stored = snapshot.get(f"{name}.menu", np.zeros(0))
    fits = stored.shape == menu.shape and np.isin(stored, range(len(counts))).all()
    if fits and snapshot[f"{name}.counts"].shape == counts.shape:
        menu[:], counts[...] = stored, snapshot[f"{name}.counts"]


def _restore_worm_weights(snapshot: Snapshot, walker: Walker, weights: WormWeights) -> bool:
    """Unless they belong to a model with other worms. Format 1 had one eta for all."""
    present = weights.tables
    if "tuning.eta" in snapshot:
        weights.install(walker, present._replace(eta=(present.eta > 0) * snapshot["tuning.eta"]))
        return False
    stored = Tables(*(snapshot[f"worm_weights.{name}"] for name in Tables._fields))
    same_shapes = all(ours.shape == theirs.shape for ours, theirs in zip(present, stored, strict=True))
    if not same_shapes or ((stored.eta > 0) != (present.eta > 0)).any():
        if walker.configuration.head["has_second_worm"]:
            weights.install(walker, present._replace(double_eta=np.full_like(present.double_eta, 1e-9)))
        return False
    weights.install(walker, stored)
    weights.mean_pursuit = max(walker.tuning["pursuits_per_window"], 2 * SLOW_WORM * stored.double_eta.any())
    weights.double_rounds = FEWEST_DOUBLE_ROUNDS * bool(stored.double_eta.any())
    return True


def restore_tuning(snapshot: Snapshot, walker: Walker, weights: WormWeights) -> bool:
    """Take over all that fits the walker's model. Returns whether a short warm-up will do."""
    open_eta = walker.tuning["open_eta"]
    for name in RECORDS:
        record = getattr(walker, name)
        for field in record.dtype.names:
            record[field] = snapshot.get(f"{name}.{field}", record[field])
    if (open_eta > 0) != (walker.tuning["open_eta"] > 0):  # the snapshot is from another model
        walker.tuning["open_eta"] = open_eta
    if "exchanges.menu" in snapshot and "tuning.flips_per_measurement" not in snapshot:
        walker.tuning["flips_per_measurement"] = 0  # its menu has them
    for name in MENUS:
        _restore_menu(snapshot, walker, name)
    for name, value in zip(OTHERS, snapshot.get("stretches.others", (0, 0)), strict=True):
        walker.stretches.head[name] = value
    is_tuned = _restore_worm_weights(snapshot, walker, weights)
    schedule.fill_menus(walker)
    return is_tuned
