"""This package turns a batch of messages into one commit, for all the channels of a service.

`Engine` routes the messages to each `Channel`, whose `ChannelProcessor` does the counting.
"""
