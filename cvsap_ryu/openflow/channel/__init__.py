"""The OpenFlow channel to one switch: messages as bytes, and the replies that are awaited."""
