"""The direct solver's entry points, for tests that state a system as a model file does."""

from functools import wraps

from psa_dist import direct
from psa_dist.models.registry import system_of
from psa_dist.systems.description import CustomSystem


def described(fields):
    """A custom system skips the model's survey, so that the solver meets its faults itself."""
    if not isinstance(fields, dict):
        return fields
    if fields["kind"] != "custom":
        return system_of(fields)
    given = {name: value for name, value in fields.items() if name != "kind"}
    servers = given.pop("servers", 1)
    each = (servers,) * given["queues"] if isinstance(servers, int) else tuple(servers)
    return CustomSystem(**given, servers=each)


def _by_fields(function):
    @wraps(function)
    def call(fields, *arguments, **options):
        return function(described(fields), *arguments, **options)

    return call


solve_directly = _by_fields(direct.solve_directly)
solve_capped = _by_fields(direct.solve_capped)
forecast_seconds = _by_fields(direct.forecast_seconds)
is_stable = _by_fields(direct.is_stable)
