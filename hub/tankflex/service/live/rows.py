"""Heaters join and leave objects whose every list and array has one row for each heater."""

import numpy as np

from tankflex.model.arrays import Ints


def append_rows(owner: object, fresh: object) -> None:
    """Lengthen each list and array of `owner` by that of `fresh`, which was just made for the new heaters."""
    for name, rows in vars(fresh).items():
        if isinstance(rows, list):
            getattr(owner, name).extend(rows)
        elif isinstance(rows, np.ndarray):
            setattr(owner, name, np.concatenate([getattr(owner, name), rows]))


def keep_rows(owner: object, kept: Ints) -> None:
    for name, rows in vars(owner).items():
        if isinstance(rows, list):
            setattr(owner, name, [rows[index] for index in kept.tolist()])
        elif isinstance(rows, np.ndarray):
            setattr(owner, name, rows[kept])
