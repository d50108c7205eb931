"""Writing a file so that it is always whole."""

import io
import os
import secrets
import shutil
from pathlib import Path
from typing import Any


def write_whole(content: bytes, target: Any) -> None:
    """Write all of the bytes to a path or an open binary file, or raise.

    A file that exists at the path is replaced only once the new one is whole.
    """
    if hasattr(target, "write") and not isinstance(target, os.PathLike):  # some paths have one too
        _write_to_open_file(content, target)
        return
    path = Path(os.fsdecode(target)).resolve()
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_bytes(content)
        return
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save {path.name} in. Create it first.")
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")  # of this call alone, whatever other threads do
    try:
        draft.touch(exist_ok=False)
        if path.exists():
            shutil.copymode(path, draft)
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _write_to_open_file(content: bytes, file: Any) -> None:
    """Write until all is taken, since a file without a buffer may take only a part at each call."""
    if isinstance(file, io.TextIOBase):
        raise TypeError("The file is open for text. Open it with mode 'wb', or give its path.")
    done = 0
    while done < len(content):
        taken = file.write(content[done:])
        if taken is None and not isinstance(file, io.RawIOBase):  # it takes everything, and does not count
            return
        if not taken:
            raise OSError(
                f"The file took only {done} of {len(content)} bytes, so it is not whole. Check that there is room "
                "for it, and that it is not a non-blocking stream."
            )
        done += taken
