"""This package tests `strainwatch fleet` on a real Ray, in a namespace with only loopback."""
