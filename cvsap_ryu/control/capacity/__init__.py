"""What is free: the network as it is now, who holds what, and the offer to one request."""
