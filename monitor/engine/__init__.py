"""This package takes in the messages of all of a service's channels, counts them, and commits.

`Engine` routes the messages to each `Channel`. Its `Intake` puts the blocks in order, and makes an
entry for the journal. Its `ChannelProcessor` counts the entries when the `Schedule` says so.
"""
