"""Work whose result is only advice, and which must therefore never stop a test."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from station.doubts import Doubt
from station.errors import StationError

log = logging.getLogger(__name__)


@contextmanager
def only_advice(what: str, warn: Callable[[Doubt], object]) -> Iterator[None]:
    """Run a block, and if it fails in any way, `warn` that `what` was skipped and go on.

    It takes any exception, since a damaged record can decode and still make no sense.
    """
    try:
        yield
    except Exception as error:
        log.debug("%s was skipped", what, exc_info=error)
        why = str(error) if isinstance(error, StationError) else f"it met {error!r}"
        warn(Doubt(f"{what} was skipped, because {why.rstrip('.')}"))
