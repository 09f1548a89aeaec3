"""Reading and writing layouts, in GDSII and OASIS."""
