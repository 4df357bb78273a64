"""This module has the limit on shards, so that a command's options need import nothing else."""

MAX_SHARDS = 1000
