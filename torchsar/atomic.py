"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import TorchsarError

_temporaries: set[Path] = set()


@contextmanager
def atomic(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[Path]:
    """Yield a hidden temporary path beside `path`, and rename it to `path` if the block succeeds.

    The temporary name keeps the suffix, so that writers which go by suffix work. Missing folders are made.
    With `scratch`, a folder on the same disk, the temporary file is there instead.
    """
    path = Path(path)
    nested, kept = path in _temporaries, False  # a writer that is handed a temporary path needs no second one
    temporary = path if nested else (scratch or path.parent) / f".{uuid.uuid4().hex[:12]}.partial{path.suffix}"
    _temporaries.add(temporary)
    try:
        if not nested:
            path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if not nested:
            temporary.replace(path)
        kept = True
    except OSError as error:
        cause = error.strerror or str(error)
        raise TorchsarError(f"cannot write {path}: {cause}; free space or choose another folder") from error
    except TorchsarError as error:
        # A writer that was handed the temporary path should not name it to the user.
        error.args = (str(error).replace(str(temporary), str(path)),)
        raise
    finally:
        _temporaries.discard(temporary)
        if not kept:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def atomic_folder(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """`atomic` for a folder. One that is there already is replaced as a whole."""
    with ExitStack() as afterwards, atomic(path, scratch) as temporary:
        afterwards.callback(_settle, path, temporary, former := temporary.with_suffix(".former"))
        temporary.mkdir(parents=True)
        yield temporary
        if path.is_dir():
            path.rename(former)


def _settle(path: Path, temporary: Path, former: Path) -> None:
    """Put the former folder back if the new one did not arrive, and remove what is left."""
    if former.exists() and not path.exists():
        former.rename(path)
    for folder in (temporary, former):
        shutil.rmtree(folder, ignore_errors=True)


def require_writable(folder: Path) -> None:
    """Find out before the work, and not after it, whether results can go into a folder. It is not made."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise TorchsarError(f"cannot write in {folder}: {error.strerror}; choose another folder") from error
