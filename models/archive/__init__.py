"""This package turns raw samples into the compact form in which the archive stores them."""
