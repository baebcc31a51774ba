"""Models from text, as people type and save it. Nothing here runs code from its input."""
