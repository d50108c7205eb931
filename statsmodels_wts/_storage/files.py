"""Reading a file, and writing one so that it is always whole."""

import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import Any


def load(source: Any) -> Any:
    """Unpickle a path or an open file."""
    if hasattr(source, "read") and not isinstance(source, os.PathLike):
        return pickle.load(source)
    return pickle.loads(Path(os.fsdecode(source)).read_bytes())


def save(value: Any, target: Any) -> None:
    """Pickle to a path or an open file. An existing file is replaced only once the new one is whole."""
    content = pickle.dumps(value, protocol=5)
    if hasattr(target, "write") and not isinstance(target, os.PathLike):  # some paths have one too
        target.write(content)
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
