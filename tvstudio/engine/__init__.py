"""The engine: what a task is, how one is run on pictures and stacks, and steps and recipes.

A picture's own units are the values in its file. Tasks work in task units, in which the known values run from 0 to 1;
see `sources/units.py`. The scene is the picture without what the survey finds, such as margins and labels.
"""
