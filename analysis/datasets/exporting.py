"""A cell's HDF5 file to the formats that other tools read."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from analysis.datasets.hdf5.file import cell_file, open_cell
from analysis.datasets.inputs.options import require_positive, switch
from analysis.system.errors import DataError
from analysis.system.files import atomic_output
from analysis.system.progress import Progress


@dataclass(frozen=True)
class ExportFormat:
    """`suffix` is the usual end of the output's name; "" for a folder, which may also be a .zip."""

    title: str
    suffix: str
    writer: str  # a function under `analysis`, imported when used, so that a higher floor can have one
    options: tuple[str, ...] = ()
    contents: str = ""  # a pattern for the paths in its folder


EXPORT_FORMATS = {
    "nasa-mat": ExportFormat(
        "NASA MATLAB file", ".mat", "datasets.formats.nasa_mat.write_mat", ("ambient_c",)
    ),
    "nasa-csv": ExportFormat(
        "NASA CSV form",
        "",
        "datasets.formats.nasa_csv.write_csv_form",
        ("ambient_c",),
        r"metadata\.csv|cellrig\.txt|data(/\d+\.csv)?",
    ),
    "calce": ExportFormat(
        "CALCE workbooks", "", "datasets.formats.calce.write_calce", ("interval_s",), r"C[SX]2(_\d+){4}\.xlsx"
    ),
    "bdf": ExportFormat("Battery Data Format", ".bdf.csv", "datasets.formats.bdf.write_bdf", ("interval_s",)),
    "cycles-csv": ExportFormat("Per-cycle table, CSV", ".csv", "cycles.sheet.write_cycles_csv"),
    "cycles-xlsx": ExportFormat("Per-cycle table, Excel", ".xlsx", "cycles.sheet.write_cycles_xlsx"),
}


def export_cell(
    path: str | Path,
    format: str,
    out: str | Path,
    *,
    overwrite: bool = False,
    progress: Progress = None,
    cell: str | None = None,
    interval_s: float | None = None,
    ambient_c: float | None = None,
) -> list[str]:
    """Export a record, whole or not at all, and return notices of what the format could not hold.

    Args:
        path: An HDF5 file, or a campaign's folder. The campaign may be running.
        format: A key of EXPORT_FORMATS.
        out: The file or folder to make. A folder becomes a zip if its name ends in .zip.
        overwrite: Replace `out`. A folder is replaced only if it holds nothing but such an export.
        progress: Called with the fraction done and what is being done. It may raise to cancel.
        cell: Which cell, if the folder holds several.
        interval_s: For calce and bdf, keep a sample this often, and each step's first and last.
        ambient_c: For NASA's formats, the ambient temperature of operations that recorded none.
    """
    if format not in EXPORT_FORMATS:
        raise DataError(f"There is no format {format!r}. The formats are {', '.join(EXPORT_FORMATS)}")
    spec, out = EXPORT_FORMATS[format], Path(out)
    write = _writer(format, {"interval_s": interval_s, "ambient_c": ambient_c})
    source = cell_file(Path(path), cell)
    _check_target(source, spec, out, overwrite)
    with (
        atomic_output(out, overwrite=overwrite) as temporary,
        _zipped(temporary, wanted=not spec.suffix and out.suffix.lower() == ".zip") as target,
        open_cell(source) as record,
    ):
        if not record.operations:
            raise DataError(f"{source} has no finished operation yet")
        notices = write(record, target, progress)
        if record.operations[-1].attrs.get("provisional"):
            notices.append("The last operation is unfinished: the campaign stopped or paused during it.")
    if progress:
        progress(1.0, "Done")
    return notices


def _writer(format: str, options: dict[str, float | None]) -> Callable[..., list[str]]:
    spec = EXPORT_FORMATS[format]
    for name, value in options.items():
        if value is not None and name not in spec.options:
            takers = [key for key, other in EXPORT_FORMATS.items() if name in other.options]
            raise DataError(f"{switch(name)} is for {' and '.join(takers)}, not {format}")
    require_positive("interval_s", options["interval_s"])
    if (ambient_c := options["ambient_c"]) is not None and not -100 < ambient_c < 200:
        raise DataError(f"--ambient-c must lie between -100 and 200, not {ambient_c}")
    module, function = spec.writer.rsplit(".", 1)
    write = getattr(import_module(f"analysis.{module}"), function)
    return partial(write, **{name: options[name] for name in spec.options})


def _check_target(source: Path, spec: ExportFormat, out: Path, overwrite: bool) -> None:
    if out.exists() and source.exists() and out.samefile(source):
        raise DataError(f"{out} is the record itself: choose another name")
    if spec.suffix and out.is_dir():
        raise DataError(
            f"{out} is a folder: give the name of a file, such as {out / (source.stem + spec.suffix)}"
        )
    if spec.suffix in (".mat", ".xlsx") and out.suffix.lower() != spec.suffix:
        raise DataError(f"{out}: the name must end in {spec.suffix}, or other programs will not open it")
    if overwrite and out.is_dir():
        for inside in (path.relative_to(out).as_posix() for path in out.rglob("*")):
            if not re.fullmatch(spec.contents, inside):
                raise DataError(
                    f"{out} is not replaced, as it holds {inside}, which is no part of such an export"
                )


@contextmanager
def _zipped(path: Path, *, wanted: bool) -> Iterator[Path]:
    """Give the folder to fill, and pack it as <name>.zip holding <name>/."""
    folder = path.with_suffix("") if wanted else path
    yield folder
    if wanted:
        with zipfile.ZipFile(path, "w", compresslevel=1) as archive:
            for file in filter(Path.is_file, sorted(folder.rglob("*"))):
                method = zipfile.ZIP_STORED if file.suffix == ".xlsx" else zipfile.ZIP_DEFLATED
                archive.write(file, file.relative_to(folder.parent).as_posix(), method)
                file.unlink()
