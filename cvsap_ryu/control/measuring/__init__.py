"""What the switches count: rates and losses, and what the controller does about them."""
