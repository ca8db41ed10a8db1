"""What a task is: its settings, its measurements and its stages."""
