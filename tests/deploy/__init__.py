"""This package tests the files in deploy/. docs/deployment.md says what it leaves out."""
