"""Write a file whole or not at all."""

import shutil
from pathlib import Path

from connectors.errors import InputError


def write_text(path: Path, text: str) -> None:
    """Replace a file only once the new text is complete, so a full disk cannot cut it short."""
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_text(text, encoding="utf-8")
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.draft")
        try:
            draft.write_text(text, encoding="utf-8")
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Check the folder."
        ) from None
