"""Independent random streams from one seed."""

import hashlib

import numpy as np


def stream(seed: int, *labels: object) -> np.random.Generator:
    """The generator for `seed` and a purpose, such as ("noise", detector, 3). Job order cannot change it."""
    name = hashlib.sha256("/".join(map(str, labels)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(name[:16], "little")])
