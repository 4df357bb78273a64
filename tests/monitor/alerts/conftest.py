"""These fixtures are local servers that receive alerts."""

from contextlib import closing

import pytest

from support.mail import Mailbox
from support.service import Webhook


@pytest.fixture
def webhook():
    with closing(Webhook()) as server:
        yield server


@pytest.fixture
def mailbox():
    with closing(Mailbox()) as server:
        yield server
