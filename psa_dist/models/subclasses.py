"""A user's subclass of a model, whose hooks may make it another system than its parent."""

import logging
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from psa_dist.errors import InputError
from psa_dist.models.kinds import system_of
from psa_dist.systems.description import System
from psa_dist.systems.fingerprint import fingerprint

log = logging.getLogger(__name__)

MARK = "subclass"  # the key in a store's model


def _users_classes(model: Any) -> Iterator[type]:
    """The class and its bases, down to the first model of this package."""
    for each in model.__mro__:
        if issubclass(each, BaseModel) and each.__module__.startswith("psa_dist."):
            return
        yield each


def _hooks(each: type) -> dict[str, Any]:
    """The private methods that a class itself defines."""
    found = {}
    for name, value in vars(each).items():
        function = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
        if name.startswith("_") and not name.startswith("__") and callable(function):
            found[name] = function
    return found


def reference_of(model: Any) -> System | None:
    """The description holds for a subclass only if that has no kind or hook of its own.

    The class that overrides last may state another built-in model by `_direct_spec`.
    """
    changed = [each for each in _users_classes(type(model)) if "kind" in vars(each) or _hooks(each)]
    if not changed:
        own: System | None = model._description()
        return own
    if "_direct_spec" not in vars(changed[0]):
        return None
    inherited: Any = super(changed[0], model)  # type: ignore[arg-type]
    if (spec := model._direct_spec()) == inherited._direct_spec():
        return None  # it says nothing of what the other hooks change
    try:
        return system_of(spec)
    except InputError as error:
        log.warning("_direct_spec states no built-in model (%s), so it is not used.", error)
        return None


def mark_of(model: Any) -> dict[str, str]:
    """What tells a subclass from the class that gave it its kind. Empty if it has no other hooks.

    It changes with the code of the hooks, and with the constants of the classes.
    """
    classes = list(_users_classes(model))
    named = [k for k, each in enumerate(model.__mro__) if vars(each).get("kind") == model.kind]
    below = classes[: named[-1]] if named else classes
    if not any(map(_hooks, below)):
        return {}
    constants = {
        name: getattr(model, name)
        for name in sorted(model.__class_vars__)
        if any(name in vars(each) for each in below)
    }
    private = {name: each.default for name, each in model.__private_attributes__.items()}
    hooks = [sorted(_hooks(each).items()) for each in below if _hooks(each)]
    return {MARK: fingerprint([hooks, constants, private])[:24]}


def marked(parent: Any, mark: str) -> Any:
    """The subclass that wrote a store, among those that this program has defined."""
    classes = parent.__subclasses__()
    for each in classes:
        if each.kind == parent.kind and mark_of(each) == {MARK: mark}:
            return each
        classes += each.__subclasses__()
    raise InputError(
        f"the store was written by a subclass of {parent.__name__} with hooks of its own: define "
        "that class before you open the store"
    )
