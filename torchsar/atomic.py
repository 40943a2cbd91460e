"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import TorchsarError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden temporary path beside `path`, and rename it to `path` if the block succeeds.

    The temporary name keeps the suffix, so that writers which go by suffix work. Missing folders are made.
    """
    path = Path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        cause = error.strerror or str(error)
        raise TorchsarError(f"cannot write {path}: {cause}; free space or choose another folder") from error
    except TorchsarError as error:
        # A writer that was handed the temporary path should not name it to the user.
        error.args = (str(error).replace(temporary.name, path.name),)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()
