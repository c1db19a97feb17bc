"""Files that releases wrote, which every later release must open."""

from pathlib import Path

STORED = Path(__file__).parent
