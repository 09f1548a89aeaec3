"""The MLflow mirror of a results folder, and the server that shows it. Only this imports MLflow."""
