"""REST routes, their schemas, metrics and the web page."""
