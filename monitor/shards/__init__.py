"""This package splits the channels among several services, which are called shards."""
