"""The life of a request: admission, reservation, rollout, repair and storage."""
