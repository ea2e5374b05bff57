"""The jobs that prepare scans: each by itself, and by what the training scans show."""
