"""This module makes seeded mutations of bytes, text and JSON.

STRAINWATCH_FUZZ sets each fuzz test's number of cases, and STRAINWATCH_FUZZ_SEED picks others.
"""

import json
import os
import random
import re
import struct

SEED = os.environ.get("STRAINWATCH_FUZZ_SEED", "0")
NUMBERS = [
    *(0, 1, -1, 2, 255, 256, 65_535, 10**9, 10**12, 10**20, 10**400, -(10**400)),
    *(2**bits + step for bits in (31, 32, 53, 62, 63, 64) for step in (-1, 0)),
    *(-0.0, 0.5, 5e-324, 1e-300, 1e-6, 249.9e9, 1e38, 1e154, 9.9e307, -9.9e307, 1.7e308),
    *(float("nan"), float("inf"), float("-inf")),
]
WORDS = [
    *("", " ", ".", "a.b", "\0", "a\0b", "\ud800", "\udfff", "\ufeff", "\u2028", "\x1b[2J", "\x85"),
    *(
        "ınf",
        "İNF",
        "ſ",
        "²",
        "٣",
        "１２",
        "1_0",
        "0x1f",
        "1e",
        "1e999",
        "nan",
        "ovf",
        "-",
        "#",
        "%",
    ),
    *("0001-01-01T00:00+23:59", "9999-12-31T23:59:59.9-23:59", "1970-01-01", "31.02.2024", "99:99"),
    *("1 ſep 2024", "9" * 400, "9" * 5000, "x" * 2000, "1," * 40, "µm/m", "s", "(", "[]", "sep="),
    *["\n", "\r", "\t", ",", ";", "|", '"', '""', "\\", "=", ":", "{", "}", "[", "]", "//", "\n\n"],
]
_TOKEN = re.compile(rb"[-+.\d]+|\w+|.", re.DOTALL)


def cases(usual):
    """Returns a fuzz test's number of cases."""
    return int(os.environ.get("STRAINWATCH_FUZZ") or usual)


def generators(name, count):
    """Yields a random generator for each case, so that no case depends on those before it."""
    return (random.Random(f"{name} {SEED} {case}") for case in range(count))


def mutate_bytes(rng, data):
    """Mostly overwrites bytes and keeps the length, as binary formats go by offsets."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at = rng.randrange(len(data) + 1)
        match rng.randrange(10):
            case 0 | 1:
                data[at : at + 1] = bytes(
                    [rng.choice([0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256)])]
                )
            case 2 | 3 | 4 | 5:
                width = rng.choice([2, 4, 8])
                at -= at % rng.choice([1, width, width])
                number = rng.choice([0, 1, -1, -2, 256**width // 2 - 1, 1 << rng.randrange(60), at])
                data[at : at + width] = (number % 256**width).to_bytes(width, "little")
            case 6:
                number = rng.choice([n for n in NUMBERS if isinstance(n, float)])
                data[at - at % 8 : at - at % 8 + 8] = struct.pack("<d", number)
            case 7:  # one link or length in place of another
                other = rng.randrange(len(data) + 1) // 8 * 8
                data[at - at % 8 : at - at % 8 + 8] = data[other : other + 8]
            case 8:
                del data[at : at + rng.choice([1, 4, len(data)])]
            case 9:
                data[at:at] = data[at : at + rng.randrange(64)]
    return bytes(data)


def mutate_text(rng, data):
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        by_line = rng.random() < 0.25
        parts = (data.splitlines(keepends=True) if by_line else _TOKEN.findall(data)) or [b""]
        at = rng.randrange(len(parts))
        odd = str(rng.choice(rng.choice([NUMBERS, WORDS]))).encode(errors="surrogatepass")
        match rng.randrange(8):
            case 0 | 1 | 2:
                parts[at] = odd + b"\n" * by_line
            case 3:
                parts.insert(at, rng.choice([odd, rng.choice(parts)]))
            case 4:
                parts[at] = rng.choice(parts)
            case 5:
                del parts[at : at + rng.choice([1, 1, 3, len(parts)])]
            case 6:
                parts[at] *= rng.choice([2, 3, 40])
            case 7:
                parts = [odd if part == parts[at] else part for part in parts]
        data = b"".join(parts)[:100_000]
    return data


def mutate_tree(rng, node, keys):
    """Changes one place in a JSON or TOML document. `keys` are those that mean something."""
    if node and isinstance(node, dict | list) and rng.random() < 0.8:
        node = node.copy()
        key_or_index = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        node[key_or_index] = mutate_tree(rng, node[key_or_index], keys)
        return node
    odd = rng.choice(rng.choice([NUMBERS, NUMBERS, WORDS, keys, [None, True, [], {}, [[]], [{}]]]))
    key = rng.choice(rng.choice([keys, keys, WORDS]))
    if isinstance(node, dict) and rng.random() < 0.7:
        kept = {key if rng.random() < 0.1 else k: v for k, v in node.items() if rng.random() < 0.9}
        return kept | {key: odd}
    if isinstance(node, list) and rng.random() < 0.6:
        return rng.choice([node * 2, node[1:], node[::-1], [*node, odd], [odd, *node]])
    return rng.choice([odd, odd, odd, odd, [node], [node, node], {key: node}])


def mutate_message(rng, data, keys):
    """Mutates a payload as JSON, text or bytes, mostly according to what it is."""
    try:
        document = json.loads(data)
    except ValueError:
        document = None
    if isinstance(document, dict | list) and rng.random() < 0.8:
        for _ in range(rng.choice([1, 1, 2, 4])):
            document = mutate_tree(rng, document, keys)
        return json.dumps(document).encode()
    is_text = data.isascii() and b"\0" not in data[:-1]
    return (mutate_text if is_text and rng.random() < 0.85 else mutate_bytes)(rng, data)
