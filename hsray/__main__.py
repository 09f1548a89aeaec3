"""`python -m hsray`."""

from hsray.cli import main

if __name__ == "__main__":
    main()
