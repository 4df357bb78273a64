"""This package defines a material's constants, and holds the built-in materials."""
