"""Where a command's runs are done."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputValueError
from .._runs.runner import Runner
from .options import Options


@contextmanager
def open_runner(options: Options) -> Iterator[Runner]:
    """Provide a runner, connected to the Dask scheduler if one is named."""
    if options.scheduler is None:
        yield Runner(options.n_jobs, not options.quiet, None, options.checkpoint)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputValueError("--scheduler needs Dask. Install scclustval with its extra [dask].") from error
    with Client(options.scheduler, timeout=15, set_as_default=False) as client:
        yield Runner(options.n_jobs, not options.quiet, client, options.checkpoint)
