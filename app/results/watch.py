"""The live page of a run or a deployment."""

from pathlib import Path

from voltswarm.grid.errors import InputError
from voltswarm.record.folders import folder_of, is_sweep
from voltswarm.reporting.live import Watch, serve


def watch(folder: str | Path, *, host: str = "127.0.0.1", port: int = 0) -> Watch:
    """Serve, in the background, a report that follows a simulation or a deployment as it goes.

    The same server has the newest sample for Prometheus at /metrics, and alert rules at /alerts.yml.

    Args:
        folder: Where the run or the deployment writes, or is about to write.
        host: The address to listen on. The page has no password, so all who can reach it can read it.
        port: The TCP port; 0 takes any free one.

    Returns:
        The server. Open its `url` in a browser, and end it with `close()` or a `with` block.

    Raises:
        InputError: The folder holds a sweep, or the address cannot be listened on.

    Examples:
        >>> import voltswarm
        >>> with voltswarm.watch("runs/next") as page:
        ...     page.url.startswith("http://127.0.0.1:")
        True
    """
    folder = folder_of(folder)
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a run's folder")
    if is_sweep(folder):
        raise InputError(
            f"{folder} holds a sweep, which has no live page; `voltswarm report` draws it so far"
        )
    return serve(folder, host, port)
