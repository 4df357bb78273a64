"""This package turns MQTT messages into each channel's blocks of samples, in their right order.

The `Router` hands a message to the `ChannelReader` of each channel on its topic. `formats` decodes
the payload into named series, and `fields` finds the series that the channel means, from which the
reader makes a `Block`.

The engine then passes a channel's blocks through its `Aligner`, which joins gauges that come on
separate topics, and its `Sequencer`, which sorts the blocks and drops repeats.
"""
