"""`vqstream compact`: merges small Parquet files."""

from vqstream.schemas.errors import InputError

from ..progress import progress_bar
from ..service import start_logging
from .options import Results


def compact(results: Results) -> None:
    """Merge small Parquet files. Workers may go on writing."""
    from vqstream.streams.store import compaction
    from vqstream.streams.store.folder import Folder

    start_logging()
    folder = Folder(results)
    with progress_bar("Compacting") as progress:
        report = compaction.compact(folder, progress)
    print(f"Merged {report.removed} files into {report.written}." if report.written else "Nothing to merge.")
    if report.unreadable:
        causes = "; ".join(f"{folder}/{name}: {cause}" for name, cause in report.unreadable.items())
        raise InputError(f"these files cannot be merged, and were left as they are: {causes}")
