"""What is minimised: `Problem` and its terms. Each term knows its value, its prox and its conjugate."""
