"""Text files, YAML, input limits, the home folder and the progress display."""
