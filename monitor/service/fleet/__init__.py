"""This package runs the shards as Ray actors, which Ray places, watches and restarts."""
