"""`pmutool incidents` as a Python call."""

import warnings

from pmutool.arguments import CALLER, AnyPath, as_path, checked
from pmutool.channels.site import load_sites
from pmutool.errors import PmutoolWarning
from pmutool.incidents.folder import study_folder
from pmutool.results.in_memory import Tables
from pmutool.results.writer import say_nothing


@checked
def find_incidents(
    results: AnyPath, *, config: AnyPath | None = None, write: bool = True
) -> Tables:
    """Match a folder's records into incidents, locate them from both ends, and count sags by site.

    It warns of what is missing or assumed, and raises `UsageError` if the folder has neither
    faults nor sags.

    Parameters
    ----------
    results : str or Path
        The folder that `pmutool faults`, `sags` or `estimate` wrote. No record is read.
    config : str or Path, optional
        A site file, with lines that the run did not know.
    write : bool
        Whether to put the two tables into the folder too, as the command does.

    Returns
    -------
    Tables
        `incidents` and `sites`.

    Examples
    --------
    >>> import subprocess, sys
    >>> command = [sys.executable, "-m", "pmutool", "estimate", "-q", "samples/record.cfg"]
    >>> _ = subprocess.run([*command, "-o", "results"], check=True)
    >>> pmutool.find_incidents("results").sites["incidents"].to_pylist()
    [1]
    """
    root = as_path(results)
    study = study_folder(root, load_sites(as_path(config)) if config else ())
    if write:
        study.write(root, say_nothing)
    for note in study.notes:
        warnings.warn(f"{root}: {note}", PmutoolWarning, stacklevel=CALLER)
    return Tables({"incidents": study.incidents, "sites": study.sites})
