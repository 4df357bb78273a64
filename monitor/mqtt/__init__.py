"""This package connects to an MQTT broker, and runs the embedded one.

`connect` opens a `Session`, whose messages wait in the `Inbox` until they are committed and can be
acknowledged.
"""
