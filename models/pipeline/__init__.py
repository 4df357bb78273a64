"""This package joins conditioning, counting and the damage models into one channel's pipeline."""
