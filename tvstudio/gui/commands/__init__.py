"""What the menu items do, one group a file."""
