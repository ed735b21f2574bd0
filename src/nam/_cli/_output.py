"""Write the folder of `nam run`, whole or not at all."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import anndata as ad
import h5py
from anndata import AnnData

from nam._report import TABLES, Results, as_csv
from nam._utils.whole_files import give_name, staging_folder, unnamed_file

# The report comes last, so that a folder with a report is complete.
_OUTPUTS = (*(f"tables/{name}.csv" for name in TABLES), "fit.h5ad", "report.html")


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Raise unless the results can be written there. Files with other names are no obstacle."""
    for path in (_nearest_existing(folder), _nearest_existing(folder / "tables")):
        if not path.is_dir():
            msg = f"{path} is a file, where the results need a folder. Choose another --out."
            raise NotADirectoryError(msg)
    for path in (folder / name for name in reversed(_OUTPUTS)):
        if path.is_dir() or (path.exists() and not overwrite):
            msg = f"{path} exists. Choose another --out{'' if path.is_dir() else ', or pass --overwrite'}."
            raise FileExistsError(msg)
    try:
        unnamed_file(_nearest_existing(folder)).close()
    except OSError as error:
        msg = f"Cannot write to {_nearest_existing(folder)} ({error.strerror}). Choose another --out."
        raise PermissionError(msg) from error


def write_folder(folder: Path, adata: AnnData, results: Results, page: str, *, overwrite: bool) -> None:
    """Write the fit, the tables and the report. None of them has a name until all are complete."""
    folder = folder.resolve()
    disk = _nearest_existing(folder)
    texts = {f"tables/{name}.csv": as_csv(table).encode("utf-8-sig") for name, table in results.tables.items()}
    texts["report.html"] = page.encode()
    with ExitStack() as stack:
        files = {name: stack.enter_context(unnamed_file(disk)) for name in _OUTPUTS if name in (*texts, "fit.h5ad")}
        for name, text in texts.items():
            files[name].write(text)
        _write_h5ad(adata, files["fit.h5ad"])
        with _uninterrupted(), staging_folder(disk) as staging:
            ready = Path(staging, "ready")
            (ready / "tables").mkdir(parents=True)
            for name, file in files.items():
                give_name(file, ready / name)
            check_folder(folder, overwrite=overwrite)  # another run may have finished meanwhile
            _move(ready, folder, list(files))


def _nearest_existing(path: Path) -> Path:
    return next(own for own in (path.absolute(), *path.absolute().parents) if own.exists())


def _write_h5ad(adata: AnnData, file: IO[bytes]) -> None:
    """As `AnnData.write_h5ad`, which takes only paths."""
    adata.strings_to_categoricals()
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
    with ad.settings.override(allow_write_nullable_strings=True), h5py.File(file, "w") as store:
        ad.io.write_elem(store, "/", adata)


def _move(ready: Path, folder: Path, names: list[str]) -> None:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        ready.rename(folder)
        return
    for name in reversed(_OUTPUTS):
        (folder / name).unlink(missing_ok=True)
    (folder / "tables").mkdir(exist_ok=True)
    for name in names:
        (ready / name).replace(folder / name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block has ended."""
    received: list[int] = []
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {own: signal.signal(own, lambda number, _: received.append(number)) for own in signals}
    try:
        yield
    finally:
        for own, handler in handlers.items():
            signal.signal(own, handler)
        if received:
            signal.raise_signal(received[0])
