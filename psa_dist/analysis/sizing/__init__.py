"""The highest load, or the fewest servers, that meets a service target.

`search` is the one mechanism, and `highest_load` and `fewest_servers` give it a range to work on.
`trials` solves at one point of the range. `knowledge` holds what is known without a search.
"""

from psa_dist.analysis.sizing.result import Sizing, size

__all__ = ["Sizing", "size"]
