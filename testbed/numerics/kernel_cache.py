"""Machine code on disk, which is used only if it is whole and up to date.

Numba's own cache watches just the file that defines a kernel, and trusts whatever it reads.
"""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from testbed.errors import InputError
from testbed.io.files import whole_file
from testbed.numerics.kernel_digest import kernel_digest

_SEAL_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """One file for each signature and processor, in the folder that Numba would choose.

    A file starts with a seal: a checksum of the machine code and of all that it was made from.
    Stale or damaged, it no longer fits its seal, so the kernel is compiled and saved again.
    Raises `RuntimeError` if no folder can be written.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._format = CompileResultCacheImpl(kernel.py_func)

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            content = self._file(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, code = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != self._seal(signature, code):
            return None
        try:
            return self._format.rebuild(context, pickle.loads(code))
        except (ImportError, AttributeError):  # It names a module or a class that has moved.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._format.check_cachable(result):
            code = dumps(self._format.reduce(result))
            # A full disk costs only the time to compile again.
            with suppress(InputError), whole_file(self._file(signature, result.codegen)) as file:
                file.write(self._seal(signature, code) + code)

    def _file(self, signature: Any, generator: Any) -> Path:
        variant = hashlib.sha256(f"{signature}{generator.magic_tuple()}".encode()).hexdigest()
        return Path(self.cache_path, f"{self._format.filename_base}.{variant[:16]}.nbc")

    def _seal(self, signature: Any, code: bytes) -> bytes:
        return hashlib.sha256(kernel_digest(self._kernel, signature) + code).digest()
