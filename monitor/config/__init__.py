"""This package defines the configuration file's keys, and reads and checks the file.

`load` reads the file into a `schema.Config`. template.toml is what `strainwatch init` writes.
"""
