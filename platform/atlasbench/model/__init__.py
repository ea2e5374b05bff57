"""A run's method as one file, and new scans segmented with it."""
