"""This package connects to an MQTT broker, and runs the embedded one.

`connect` opens a `Session`, and `embedded/reader.py` reads the embedded broker's queue. The
messages of either wait in the `Inbox` until they are committed and can be acknowledged.
"""
