"""This package has one module for each version of the schema."""
