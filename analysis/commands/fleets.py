"""`cellrig fleet`: named fleets."""

from typing import Annotated

import typer

from analysis.commands.options import Sources
from analysis.commands.printing import notify, print_table
from analysis.system.errors import DataError

app = typer.Typer()
fleet_app = typer.Typer(no_args_is_help=True, help="Keep finished cells in named fleets, for --fleet.")
app.add_typer(fleet_app, name="fleet")

FleetName = Annotated[str, typer.Argument(help="The fleet's name.")]


@fleet_app.command("add")
def fleet_add(name: FleetName, sources: Sources) -> None:
    """Add cells to a fleet, making it if it is new. It keeps a copy of what forecasts need."""
    from analysis.fleets.gathering import add_to_fleet

    count = len(add_to_fleet(name, sources, notify=notify))
    print(f"The fleet {name} has {count} cell{'s' * (count != 1)}.")


@fleet_app.command("list")
def fleet_list(name: Annotated[str | None, typer.Argument(help="Show this fleet's cells.")] = None) -> None:
    """List the named fleets, or one fleet's cells."""
    from analysis.fleets import fleet_cells, fleet_names

    if name is not None:
        rows = [
            [c.cell_id, len(c.capacity_ah), "simulated" if c.simulated else "real"] for c in fleet_cells(name)
        ]
        print_table(["cell", "cycles", "data"], rows)
    elif names := fleet_names():
        print_table(["fleet", "cells"], [[fleet, len(fleet_cells(fleet))] for fleet in names])
    else:
        print("There is no named fleet yet. Make one with `cellrig fleet add NAME CELL...`.")


@fleet_app.command("remove")
def fleet_remove(
    name: FleetName,
    cells: Annotated[list[str] | None, typer.Argument(help="The cells to take out.")] = None,
    whole: Annotated[bool, typer.Option("--all", help="Forget the whole fleet.")] = False,
) -> None:
    """Take cells out of a fleet, or forget it. The cells' own files are untouched."""
    from analysis.fleets.gathering import remove_from_fleet

    if bool(cells) == whole:
        raise DataError("Either name the cells to take out, or give --all to forget the whole fleet.")
    remove_from_fleet(name, cells or None)
    print(f"Took {', '.join(cells)} out of {name}." if cells else f"Forgot the fleet {name}.")
