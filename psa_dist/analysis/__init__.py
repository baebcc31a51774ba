"""Questions that take several solves, or a solve and a second method."""
