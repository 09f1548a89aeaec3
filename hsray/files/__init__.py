"""Files as people save them: text in any usual encoding, and designs."""

from hsray.files.designs import read_design, write_design

__all__ = ["read_design", "write_design"]
