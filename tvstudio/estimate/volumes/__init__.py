"""Choosing the prior and the weight that suit a volume."""
