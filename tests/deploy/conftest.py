"""This module holds the fixtures that the tests of deploy/ share."""

from contextlib import ExitStack, closing

import pytest


@pytest.fixture
def close_later():
    """A function that returns its argument, and closes that when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))
