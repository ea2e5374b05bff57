"""Running jobs as Ray tasks and trainings."""
