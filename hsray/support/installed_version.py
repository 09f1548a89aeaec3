"""The home of `hsray.__version__`. It is apart so that the look-up waits until it is wanted."""

from hsray.support.revision import package_version

__version__ = package_version()
