"""This package has the Alembic migrations. A migration never changes once it is released."""
