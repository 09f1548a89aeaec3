"""Files as people save them: text in any usual encoding, and designs."""
