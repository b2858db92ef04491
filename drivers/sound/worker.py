"""The process that holds a card. It ends, and the card falls silent, when the station does."""

import gc
import os
import pickle
import threading
from contextlib import suppress
from queue import SimpleQueue
from time import sleep
from typing import Any

from drivers.sound.card import Card
from drivers.sound.devices import CardError

# PortAudio may wait for minutes on a device that has gone.
_CLOSING_S = 2.0


def serve() -> None:
    """Call `Card`'s methods as standard input asks, and give each result on standard output."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Sound libraries print as they please.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    card, calls = Card(), SimpleQueue[tuple[str, tuple[Any, ...]] | None]()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        card.is_abandoned = True
        calls.put(None)
        sleep(_CLOSING_S)
        os._exit(1)

    # A full collection would otherwise stop the callback for as long as a buffer lasts.
    gc.freeze()
    threading.Thread(target=listen, daemon=True).start()
    with suppress(OSError):
        for method, arguments in iter(calls.get, None):
            pickle.dump(answer(card, method, arguments), replies)
            replies.flush()
    card.close()
    os._exit(0)


def answer(card: Card, method: str, arguments: tuple[Any, ...]) -> Any:
    """Return the method's result, or its fault as a `CardError`."""
    try:
        return getattr(card, method)(*arguments)
    except CardError as error:
        return error
    except Exception as error:
        return CardError(f"failed ({type(error).__name__}: {error}). Check that it is plugged in")


if __name__ == "__main__":
    serve()
