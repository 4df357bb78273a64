"""This package turns what a gauge reads into the stress and strain where the crack starts."""
