"""This module has the marker that runs a test on both kinds of database."""

import pytest

# `make test` covers PostgreSQL through the tests of storage, of shards and of the service.
both_databases = pytest.mark.parametrize(
    "storage_url", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
