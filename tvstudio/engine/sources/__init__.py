"""What a task is given: a slice or a volume, with its survey and the camera's noise."""
