"""Problems: a geometry, a loss and its scores."""
