"""This package reads the text formats that measuring software exports, each with its own header.

A format's module has two functions. `recognises` tells from the start of the text whether a file is
in the format, and `read` opens it.
"""
