"""What aggregators offer, and the bounds that each resource puts on its own offer."""
