"""What is measured in a volume: its noise, and the prior and the weight that suit it."""
