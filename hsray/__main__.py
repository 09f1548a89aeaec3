"""`python -m hsray`."""

import os
import sys

if __name__ == "__main__":
    # Python puts the current folder first on its path, where a `torch.py` would be run as torch.
    if sys.path[0] in ("", os.getcwd()):
        del sys.path[0]

    from hsray.cli import main

    main()
