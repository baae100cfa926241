"""Which cases the quick run leaves to the full one."""

import math

import pytest


def seeds(count):
    """The seeds of a property test. The quick run takes the first third."""
    return [seed if seed < math.ceil(count / 3) else costly(seed) for seed in range(count)]


def costly(*values):
    """A case that takes many seconds, in a test whose other cases always run."""
    return pytest.param(*values, marks=pytest.mark.slow)
