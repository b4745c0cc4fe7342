"""File operations that survive NFS retransmission.

A client repeats a request whose answer was lost, and the repeat fails because the first succeeded. See link(2) and
rename(2), under BUGS. So each of these checks the outcome before it believes the error.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def link(file: Path, new_name: Path) -> None:
    try:
        os.link(file, new_name, follow_symlinks=False)
    except FileExistsError:
        if not os.path.samestat(file.lstat(), new_name.lstat()):
            raise


def rename(file: Path, new_name: Path) -> None:
    """Replaces any file that has the new name."""
    before = file.lstat()
    try:
        file.replace(new_name)
    except FileNotFoundError:
        if not os.path.samestat(before, new_name.lstat()):
            raise


def remove_tree(folder: Path) -> None:
    """Does nothing where there is no such folder."""
    while folder.exists():
        with suppress(FileNotFoundError):
            shutil.rmtree(folder)
