"""The open picture, its steps, mask and undo history, and project files. No Qt."""
