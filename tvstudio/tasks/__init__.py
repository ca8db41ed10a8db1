"""The tasks that users ask for, with one file or folder for each."""
