"""This package draws the commands' tables, and writes to the terminal."""
