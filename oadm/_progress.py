"""A progress bar on stderr that appears only once work has taken a few seconds."""

from typing import Any


def progress(iterable: Any = None, description: str = "", **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(iterable, desc=description, **{"delay": 3, "mininterval": 1, "leave": False} | options)
