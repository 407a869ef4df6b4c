"""Files as people and programs write them: text, numbers and tables in, and safe writes out."""

from emuopt.files.text import decode, last_lines, read_text
from emuopt.files.writing import read_json, replacing, write_json, write_text

__all__ = [
    "decode",
    "last_lines",
    "read_json",
    "read_text",
    "replacing",
    "write_json",
    "write_text",
]
