"""A regular package, so that it hides the one that SAX installs under the same name."""
