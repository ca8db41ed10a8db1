"""Tasks applied to whole pictures: steps, recipes and their saved form."""
