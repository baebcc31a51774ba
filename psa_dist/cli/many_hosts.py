"""psa-dist asymptotics with a load: the limit of many hosts, beside the hosts that there are."""

import argparse

from psa_dist.analysis.many_hosts import limits_of
from psa_dist.api import solve
from psa_dist.cli import options
from psa_dist.cli.output import status_of, write
from psa_dist.methods.question import checked_loads
from psa_dist.models.base import Model
from psa_dist.results.values import Estimate, json_row
from psa_dist.text.digits import digits_for, load_text, marked
from psa_dist.text.results import MISSED_NOTE, describe, simulated_note, unit_notes
from psa_dist.text.table import Table

_RTOL = 1e-3  # a gap of some percent needs no more


def run(model: Model, arguments: argparse.Namespace) -> int:
    asked = options.loads_from(arguments)
    loads = checked_loads(model._parts(), asked["loads"], asked["arrival_rates"])
    model = model._with_stated_unit()
    with options.running(arguments) as keywords:
        limits = limits_of(model, loads, arguments.measure)
        names = limits.measures if arguments.measure else ["mean_sojourn"]
        keywords.setdefault("rtol", _RTOL)
        own = solve(model, loads, measures=names, **keywords)
    pairs = [(n, x, own.at(x)[n], limits.at(x)[n]) for n in own.measures for x in loads]
    digits, labels = digits_for(own.rtol), own._labels()
    named = labels.fields(own.measures)
    cells = [own._cell(load, name, digits) for name, load, _, _ in pairs]
    table = Table(
        f"{describe(model)} and its limit of many hosts",
        ("measure", "load", "these hosts", "many hosts", "off by"),
        [
            (
                labels[name],
                load_text(load),
                cell,
                marked(*limit, 6),
                _gap(found, limit),
            )
            for cell, (name, load, found, limit) in zip(cells, pairs, strict=True)
        ],
        [f"These hosts by {own._answers.methods[0].title}.", *unit_notes(model)]
        + simulated_note([cells])
        + [MISSED_NOTE] * (not own.converged or not limits.converged),
    )
    rows = [
        json_row({"load": load, "measure": name, **found._asdict(), "limit": limit.value})
        | named[name]
        for name, load, found, limit in pairs
    ]
    write(arguments.format, lambda: table, {"model": model.to_dict(), "results": rows}, rows)
    return status_of(own, limits)


def _gap(found: Estimate, limit: Estimate) -> str:
    is_clear = found.error < 0.01 * abs(found.value)
    return f"{limit.value / found.value - 1:+.1%}" if is_clear else ""
