"""This package has the numerics of corrections: editing samples, and changing settings."""
