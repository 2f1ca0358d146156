"""Keep BLAS to one thread, where its own would only get in the way."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits, _users = ExitStack(), [0]


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is for the whole process, so the last thread to leave is the one to lift it.

    On small matrices BLAS threads gain nothing, and on a busy machine they can cost a
    hundredfold, as they wait for one another by spinning.
    """
    with _lock:
        _users[0] += 1
        if _users[0] == 1:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _users[0] -= 1
            if not _users[0]:
                _limits.close()
