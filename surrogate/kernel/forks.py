"""The one lock for preparing engines and compiling, which a fork waits for.

A forked process has only the thread that forked. Had another been at such work, the child would find a lock held for
ever, and LLVM or an import half done. Being one lock, it cannot be taken in the wrong order.
"""

import logging  # noqa: F401  A fork takes the locks that were registered last first, and work under ours may log.
import os
import threading

preparing = threading.RLock()

if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(before=preparing.acquire, after_in_parent=preparing.release, after_in_child=preparing.release)
