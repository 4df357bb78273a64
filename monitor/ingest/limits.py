"""How much a message may hold. docs/limits.md lists these.

All channels wait while one message is decoded, so each limit bounds a cost in time or memory.
"""

MOST_MESSAGE_BYTES = 8 * 2**20  # the embedded broker's limit; also once unpacked
MOST_SAMPLES = 2**21  # of all series together: a full message of float32
MOST_ENTRIES = 250_000  # what Python reads one by one: cells, keys, records, times and metrics
MOST_SERIES = 2**16
MOST_EMPTY_GAUGES = 1024  # or a bare binary header would cost as much as a large message
MOST_TAGS = 64
DEEPEST_JSON = 32
LONGEST_NAME = 1024  # characters of a series' dotted name, which is stored with each commit
LONGEST_RUN = 128

# A turn of the service takes messages by their size as sent, so what a compressed one holds must
# be in proportion to that. The three limits are for each byte sent.
MOST_UNPACKED_PER_BYTE = 128
MOST_SAMPLES_PER_BYTE = 4
MOST_METRICS_PER_BYTE = 1
LEAST_COUNTED_BYTES = 8192  # a smaller message has the allowance of one this large

# What is remembered of Sparkplug nodes, by an estimate of its size in memory.
MOST_NODE_BYTES = 64 * 2**20
MOST_NODES_BYTES = 256 * 2**20
