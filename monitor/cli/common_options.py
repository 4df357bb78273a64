"""Options that several commands have."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

DEFAULT_CONFIG = Path("strainwatch.toml")

Config = Annotated[Path, Option(metavar="FILE", help="The service's configuration.")]
File = Annotated[Path, Argument(metavar="FILE", help="A recording.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]
Scale = Annotated[float, Option(metavar="X", help="Multiply each sample by this.")]
Rate = Annotated[
    float | None, Option(metavar="HZ", help="Samples a second, where the file does not say.")
]
Decimal = Annotated[
    Literal[".", ","] | None, Option(help="The decimal mark, where the file leaves doubt.")
]
Separator = Annotated[
    str | None, Option(metavar="CHAR|tab|space", help="Between cells, where the file leaves doubt.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="Of a text file in a code page, such as cp1251.")
]
Sheet = Annotated[str | None, Option(metavar="NAME_OR_NUMBER", help="The sheet of a workbook.")]
BrokerUrl = Annotated[
    str | None,
    Option("--url", metavar="URL", help="The broker. Default: that of strainwatch.toml."),
]
BrokerConfig = Annotated[
    Path | None,
    Option(metavar="FILE", help="Take the broker, its password and TLS files from [mqtt]."),
]
