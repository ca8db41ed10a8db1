"""Estimators, which measure a picture's noise, blur and defects without changing it."""
