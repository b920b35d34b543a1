"""World and physical coordinates: reading them, measuring them, comparing them."""
