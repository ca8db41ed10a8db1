"""What users ask for, one task a file, and the engine that runs a task on a picture of any size."""
