"""Writing a file so that it is always whole."""

import pickle
import secrets
import shutil
from pathlib import Path
from typing import Any


def save(value: Any, target: Any) -> None:
    """Pickle to a path or an open file. An existing file is replaced only once the new one is whole."""
    content = pickle.dumps(value, protocol=5)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).resolve()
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
