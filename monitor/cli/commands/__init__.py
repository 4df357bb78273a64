"""This package has a module for each command or family of commands, with its options."""
