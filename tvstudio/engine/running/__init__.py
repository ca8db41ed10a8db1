"""Running a task: one scheduler, whose blocks end up in memory, on disk or on the screen."""
