"""The dashboard's notebook. It lies alone, as marimo puts its folder first on Python's path."""
