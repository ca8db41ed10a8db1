"""What a task is, and running one on pictures and stacks; steps and recipes."""
