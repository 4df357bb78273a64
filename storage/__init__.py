"""This package keeps all that the service stores, in SQLite or PostgreSQL. It is internal.

`tables` defines the schema, and `rows` the objects that go in and come out. `writer.commit` is the
transaction that stores new samples' results. A function that takes a `Database` opens its own
transaction, and one that takes a `Connection` runs in its caller's.
"""
