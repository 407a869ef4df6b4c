"""Making sure that a request to stop is not lost.

A signal's exception can be raised where Python cannot pass it on: in a finaliser, or in compiled
code that does not expect one. Python prints it and carries on, with that piece of work half done.
"""

import sys
from types import FrameType
from typing import Any


def raise_lost_interrupts(kind: type[BaseException]) -> None:
    """From now on, a lost exception of that kind is raised again at the next call or return."""
    earlier = sys.unraisablehook

    def on_lost(lost: Any) -> None:
        if isinstance(lost.exc_value, kind):
            sys.setprofile(raise_again)  # which its own exception removes
        else:
            earlier(lost)

    def raise_again(frame: FrameType, event: str, argument: Any) -> None:
        if frame.f_code is not on_lost.__code__:
            raise kind

    sys.unraisablehook = on_lost
