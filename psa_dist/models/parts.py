"""The few values that a model hands over, once. The layers that solve it see only these."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from psa_dist.measures.identities import identity_for
from psa_dist.measures.names import family_of, parse, proper_name
from psa_dist.measures.wording import not_known
from psa_dist.models.derived import derived
from psa_dist.series.form import Limit as Limit  # users' models import these two from here
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import NEVER, ONLY_DIRECT, Measure
from psa_dist.systems.description import System
from psa_dist.systems.loads import Ceiling as Ceiling
from psa_dist.systems.loads import Loads
from psa_dist.text.units import NO_UNIT, Clock


@dataclass(frozen=True)
class Catalogue:
    """A model's measures, by name."""

    kind: str
    defaults: Mapping[str, Measure]  # in the order of the output
    headline: Sequence[str]  # the handful that a table shows
    on_request: Callable[[str], Measure | None]  # None for a name that is not known
    is_closed: bool = False  # every formula is a closed form, which reads no sums
    clock: Clock = NO_UNIT

    def proper(self, name: str) -> str:
        """The name under which a measure is reported, however it was typed."""
        if name in self.defaults:
            return name
        family, colon, arguments = proper_name(name, self.clock).partition(":")
        typed = name.partition(":")[0]  # a model of a user's own may have capitals in its names
        is_own = typed != family and self.on_request(typed + colon + arguments) is not None
        return (typed if is_own else family) + colon + arguments

    def __getitem__(self, name: str) -> Measure:
        if (found := self._find(name)) is None:
            raise not_known(name, self.kind, self.defaults, lambda other: bool(self._find(other)))
        return found

    def _own(self, name: str) -> Measure | None:
        return self.defaults.get(name) or self.on_request(name)

    def _find(self, name: str) -> Measure | None:
        """The model's own formula, or else one that follows from those by an identity."""
        if (found := self._own(name)) or (family := family_of(name)) is None:
            return found
        parse(name)  # wrong arguments should be reported under this name, and not a part's
        identity = identity_for(name, lambda k: bool(self._own(k)), lambda k: self._own(k) is NEVER)
        return identity and derived(family, identity, [self[part] for part in identity.parts])

    def without_formulas(self, keeps: Callable[[str], bool] | None = None) -> "Catalogue":
        """The same names, which only methods that work from the description can answer.

        The formulas that `keeps` chooses stay, and then they alone are the defaults.
        """

        def on_request(name: str) -> Measure | None:
            found = self._find(name)
            return found if found is None or (keeps and keeps(name)) else ONLY_DIRECT

        if keeps is None:
            defaults = dict.fromkeys(self.defaults, ONLY_DIRECT)
            return replace(self, defaults=defaults, on_request=on_request, is_closed=False)
        defaults = {name: each for name, each in self.defaults.items() if keeps(name)}
        return replace(self, defaults=defaults, on_request=on_request)


class Parts(NamedTuple):
    loads: Loads
    measures: Catalogue
    series: SeriesForm | None  # None if the model has no power series
    reference: System | None  # its description, which the methods other than the series solve
    with_phases: Callable[[int], Any] | None = None  # the model, with Erlang for constant times
    declined: str | None = None  # why the series and the closed forms do not take this system
