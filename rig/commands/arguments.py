"""What several of the campaign commands take."""

from pathlib import Path
from typing import Annotated

import typer

ProtocolName = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A protocol file, or a preset such as nasa-b0005.")
]
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The campaign's folder.")]
Cells = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this cell. Repeat it for several.")
]
Details = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="A detail of the cell, such as group=A or mass_g=45.2. Repeat it."
    ),
]
Fleet = Annotated[
    list[str] | None, typer.Option(help="Earlier cells to forecast from: a file, a folder or a named fleet.")
]
