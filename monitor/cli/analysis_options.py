"""The options of `analyze`, most of which `shorten` has too."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from strainwatch.monitor.cli.common_options import (
    Decimal,
    Encoding,
    File,
    Json,
    Rate,
    Scale,
    Separator,
    Sheet,
)
from strainwatch.monitor.cli.starting import importing

Columns = Annotated[
    list[str] | None,
    Option(metavar="NAME_OR_NUMBER", help="Repeat it for several. Default: every signal."),
]
Unit = Annotated[
    str | None,
    Option("--unit", metavar="UNIT", help="microstrain, strain, percent, MPa or ksi."),
]
Offset = Annotated[float, Option(metavar="X", help="Add this, after scaling.")]
Kt = Annotated[float, Option(metavar="X", help="The stress concentration factor.")]
Gate = Annotated[float, Option(metavar="X", help="Drop ranges below this, in the unit.")]
Despike = Annotated[
    Literal["flag", "remove", "off"], Option(help="Count spikes, also remove them, or neither.")
]
Materials = Annotated[
    Path | None, Option(metavar="FILE", help="A configuration to take [materials] from.")
]
Models = Annotated[
    list[str] | None,
    Option(metavar="NAME[,KEY=VALUE]...", help="Repeat it for several. Default: all that fit."),
]
Layout = Annotated[
    Literal["tension-torsion", "rosette-45", "rosette-60", "tensor"] | None,
    Option(help="Join the columns into one multiaxial channel."),
]
Angle = Annotated[
    float, Option(metavar="DEGREES", help="From the part's x axis to a rosette's first gauge.")
]
Weights = Annotated[
    str | None, Option(metavar="X,Y,...", help="Join the columns into their weighted sum.")
]
Planes = Annotated[int, Option(metavar="N", help="In the fan of a multiaxial channel.")]
ValidRange = Annotated[
    str | None, Option(metavar="LOW,HIGH", help="Reject the rest. Default: ±10% strain.")
]
Bridge = Annotated[
    str | None,
    Option(metavar="TYPE", help="For samples in mV/V: quarter, half, full and more."),
]
GaugeFactor = Annotated[float | None, Option(metavar="X", help="Of the bridge's gauges.")]
Zero = Annotated[int, Option(metavar="N", help="Take the mean of the first N samples as 0.")]
LowPass = Annotated[float | None, Option(metavar="HZ", help="Filter out noise.")]
HighPass = Annotated[
    float | None, Option(metavar="HZ", help="Filter out drift, and the mean stress with it.")
]


def analyze(
    file: File,
    column: Columns = None,
    unit: Unit = None,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    kt: Kt = 1.0,
    gate: Gate = 0.0,
    rate: Rate = None,
    despike: Despike = "flag",
    material: Annotated[
        str | None, Option(metavar="ID", help="Without one, cycles are only counted.")
    ] = None,
    config: Materials = None,
    model: Models = None,
    prior_life: Annotated[
        float, Option(metavar="X", help="The share of its life that the part had used before.")
    ] = 0.0,
    layout: Layout = None,
    angle: Angle = 0.0,
    weights: Weights = None,
    planes: Planes = 60,
    valid_range: ValidRange = None,
    bridge: Bridge = None,
    gauge_factor: GaugeFactor = None,
    zero: Zero = 0,
    temperature: Annotated[
        str | None, Option(metavar="COLUMN", help="The gauge's temperature, for --thermal-output.")
    ] = None,
    thermal_output: Annotated[
        str | None, Option(metavar="A0,A1,...", help="The polynomial of the gauge's data sheet.")
    ] = None,
    zero_temperature: Annotated[
        float | None, Option(metavar="X", help="At which it was zeroed. Default: the first.")
    ] = None,
    temperature_range: Annotated[
        str, Option(metavar="LOW,HIGH", help="Ignore other temperatures.")
    ] = "-100,400",
    low_pass: LowPass = None,
    high_pass: HighPass = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_json: Json = False,
    cycles: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write every cycle: range,mean,count.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="OUT.html", help="Write a report, as one file that prints.")
    ] = None,
) -> None:
    """Count a recording's cycles, and compute its damage."""
    given = dict(locals())
    with importing():
        from strainwatch.monitor.cli.analyze import analyze_file
        from strainwatch.monitor.cli.options import settings_of
        from strainwatch.monitor.files.recording import Hints

    analyze_file(
        file,
        column or [],
        settings_of(given),
        rate=rate,
        temperature=temperature,
        hints=Hints.from_options(decimal, separator, encoding, sheet),
        as_json=as_json,
        cycles=cycles,
        report=report,
    )
