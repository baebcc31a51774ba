"""Names, numbers and units as people type them. Reading takes time linear in the text."""
