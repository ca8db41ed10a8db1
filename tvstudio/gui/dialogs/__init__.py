"""Windows of their own: batches, and the Lab's race and sweep."""
