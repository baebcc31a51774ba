"""`fit` on seeded logs whose traffic is known, and on logs as servers and people write them."""

import warnings
from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import psa_dist as psa
from benchmarks import logs

BURSTY = logs.Traffic(rates=(20, 80), spells=(3, 1), duration=0.05, log_deviation=0.8)
STEADY = BURSTY._replace(rates=(30, 30))


def frame(times, durations=None):
    return pd.DataFrame(
        {"time": times} | ({} if durations is None else {"duration (s)": durations})
    )


@pytest.fixture(scope="module")
def log():
    return logs.drawn(BURSTY, 40_000, 5)


@pytest.fixture(scope="module")
def traffic(log):
    with warnings.catch_warnings(action="error", category=psa.FitWarning):
        return psa.fit(frame(*log))


def test_the_traffic_is_recovered(traffic, log):
    assert traffic.arrival_rate == pytest.approx(len(log[0]) / log[0][-1], rel=1e-3)
    assert traffic.fields["burst_rates"] == pytest.approx(BURSTY.rates, rel=0.05)
    assert traffic.fields["burst_durations"] == pytest.approx(BURSTY.spells, rel=0.2)
    model = psa.CommonQueue(queues=1, **traffic.fields)
    assert 1 / model._rates()[0] == pytest.approx(log[1].mean(), rel=1e-4)
    assert model._service().scv == pytest.approx(log[1].var() / log[1].mean() ** 2, rel=1e-3)
    assert "is close" in repr(traffic)


def test_poisson_arrivals_get_no_bursts_and_no_durations_no_table():
    found = psa.fit(frame(logs.drawn(STEADY, 5000, 1)[0]), time_unit="s")
    assert found.fields == {"time_unit": "s"} and not found.warnings


@pytest.mark.parametrize(("law", "low", "high"), [("erlang", 0.2, 0.5), ("lognormal", 1.4, 4)])
def test_spells_keep_their_variance(law, low, high):
    times, _ = logs.drawn(logs.Traffic((5, 100), (2, 1), law), 50_000, 2)
    found = psa.fit(frame(times))
    assert low < found._arrivals.spell_scv[1] < high and len(found.fields["burst_rates"]) > 2


@pytest.mark.cluster
def test_a_replay_is_lindleys_recursion(traffic, log):
    waits, (times, durations) = [0.0], log
    for gap, taken in zip(np.diff(times), durations / 3, strict=False):
        waits.append(max(waits[-1] + taken - gap, 0.0))
    server = psa.ShortestQueue(queues=1, service_time=durations.mean() / 3)
    names = ["mean_wait", "p_no_wait", "wait_quantile:0.9"]
    found = traffic.replay(server, names, rtol=0.25)
    truth = np.mean(waits), np.mean(np.equal(waits, 0)), np.quantile(waits, 0.9)
    assert list(found.replayed.values()) == pytest.approx(truth, rel=2e-3)
    assert found.replayed["mean_wait"] == pytest.approx(truth[0], rel=1e-9)
    assert found.fitted["mean_wait"].value == pytest.approx(truth[0], rel=0.3)


def test_a_replay_through_too_few_servers_has_no_fitted_answer(traffic):
    found = traffic.replay(psa.LoadBalancer(queues=1))
    assert found.replayed["mean_wait"] > 100 and "not stable" in repr(found)


START = datetime(2026, 3, 29, 0, 59, 30, tzinfo=timezone(timedelta(0)))
FORMS = {
    "iso": (lambda k, at: at.isoformat(), {}),
    "zones": (lambda k, at: at.astimezone(timezone(timedelta(hours=k % 3))).isoformat(), {}),
    "no zone": (lambda k, at: f"{at:%Y-%m-%d %H:%M:%S.%f}0", {}),
    "epoch": (lambda k, at: f"{at.timestamp():.6f}", {}),
    "epoch ms": (lambda k, at: f"{at.timestamp() * 1e3:.3f}", {}),
    "epoch ns": (lambda k, at: f"{round(at.timestamp() * 1e6)}000", {}),
    "decimal comma": (lambda k, at: f"{(at - START).total_seconds():.6f}".replace(".", ","), {}),
    "time of day": (lambda k, at: f"{at:%H:%M:%S.%f}", {}),
    "web server": (
        lambda k, at: f"{at:%d/%b/%Y:%H:%M:%S.%f %z}",
        {"time_format": "%d/%b/%Y:%H:%M:%S.%f %z"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time_gives_the_same_requests(form, tmp_path):
    (times, durations), (written, options) = logs.drawn(STEADY, 1500, 3), FORMS[form]
    rows = [
        f"{written(k, START + timedelta(seconds=times[k]))};{1e3 * durations[k]:.3f}"
        for k in np.random.default_rng(0).permutation(len(times)).tolist()
    ]
    (path := tmp_path / "log.csv").write_text("\n".join(["Requests", "", "At;Took", *rows]))
    found = psa.fit(path, time="at", duration="took", duration_unit="ms", **options)._requests
    assert found.times == pytest.approx(times - times[0], abs=2e-6)
    assert found.durations == pytest.approx(durations, abs=1e-6)


def test_equal_stamps_are_no_bursts():
    found = psa.fit(frame(np.floor(logs.drawn(STEADY, 10_000, 4)[0])))
    assert "burst_rates" not in found.fields and "rounded to 1 s" in repr(found)


def test_a_gap_in_the_log_is_no_calm_spell():
    times = logs.drawn(STEADY, 4000, 6)[0]
    times[2500:] += 600
    found = psa.fit(frame(times))
    assert found.arrival_rate == pytest.approx(30, rel=0.05) and "Gaps" in repr(found)
    with pytest.warns(psa.FitWarning):
        assert psa.fit(frame(times), gap="none").arrival_rate < 6


def test_a_daily_pattern_is_named_and_its_peak_can_be_fitted():
    random = np.random.default_rng(7)
    seconds = np.sort(random.random(20_000)) * 4 * 86400
    seconds = seconds[
        random.random(20_000) < 0.55 - 0.45 * np.cos(2 * np.pi * (seconds / 86400 - 0.1))
    ]
    log = frame(pd.Timestamp("2026-03-02") + pd.to_timedelta(seconds, "s"))
    with pytest.warns(psa.FitWarning) as caught:
        whole = psa.fit(log)
    texts = " ".join(str(each.message) for each in caught)
    assert "daily pattern: the hour from 1" in texts and "timeline" in texts and "too few" in texts
    with pytest.warns(psa.FitWarning, match="too short"):
        peak = psa.fit(log, start="2026-03-03 13:00", end="2026-03-03 16:00")
    assert peak.arrival_rate == pytest.approx(whole.arrival_rate / 0.55, rel=0.15)


def test_times_at_the_end_of_a_request(log):
    times, durations = (each[:2000] for each in log)
    with warnings.catch_warnings(action="ignore"):
        found = psa.fit(frame(times + durations, durations), stamp="end")
    assert found._requests.times == pytest.approx(times - times[0])


def written(tmp_path, change=lambda rows: rows, header="time,duration_ms"):
    times = logs.drawn(STEADY, 1200, 8)[0]
    rows = [
        f"{(START + timedelta(seconds=t)).isoformat()},{k % 90 * 37 % 91 + 1}"
        for k, t in enumerate(times)
    ]
    (path := tmp_path / "log.csv").write_text("\n".join([header, *change(rows)]))
    return path


@pytest.mark.filterwarnings("ignore::psa_dist.errors.FitWarning")
def test_a_few_bad_rows_are_left_out_and_named(tmp_path):
    path = written(
        tmp_path, lambda rows: [*rows[:9], "2026-03-2,4", rows[9].split(",")[0] + ",-", *rows[10:]]
    )
    text = repr(psa.fit(path))
    assert "row 11, column 'time' holds '2026-03-2'" in text and "without a duration" in text


@pytest.mark.parametrize(
    ("change", "header", "options", "message"),
    [
        (lambda rows: rows, "when,took", {}, "no column named time"),
        (lambda rows: rows, "time,duration", {}, "has no unit"),
        (lambda rows: rows, "time,took", {"duration_unit": "ms"}, "name the column"),
        (lambda rows: rows[:5], "time,duration_ms", {}, "at least 20"),
        (lambda rows: [*rows, "2026-03-29 01:00:00,5"], "time,duration_ms", {}, "row 1202 .* zone"),
        (lambda rows: [*rows, *["x1,5"] * 50], "time,duration_ms", {}, "row 1202, column 'time'"),
        (lambda rows: ["3/4/26 8:00,5"] * 50, "time,duration_ms", {}, "time_format"),
        (lambda rows: rows, "time,duration_ms", {"max_memory": "50kB"}, "fits in memory"),
        (lambda rows: rows, "time,duration_ms", {"start": "noon"}, "start = 'noon'"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused(tmp_path, change, header, options, message):
    with pytest.raises(psa.InputError, match=message):
        psa.fit(written(tmp_path, change, header), **options)


def test_the_command_writes_a_model_file_and_a_picture(cli, log, tmp_path):
    logs.write("access.csv", *(each[:10_000] for each in log))
    ran = cli("fit access.csv --output traffic.toml --kind common-queue --plot fit.png")
    assert ran.status == 0 and "99% of the durations" in ran.out
    assert (tmp_path / "fit.png").stat().st_size > 10_000
    assert cli("fit access.csv --kind common-queue").out == (tmp_path / "traffic.toml").read_text()
    solved = cli("solve traffic.toml --queues 6 --load 0.3 --measure mean_service --format json")
    assert solved.json["results"][0]["value"] == pytest.approx(log[1][:10_000].mean(), rel=1e-3)
    assert "the log itself" in cli("fit access.csv --output access.csv").err
    assert "for a replay" in cli("fit access.csv --rtol 0.1").err


def test_csv_output_still_says_what_was_left_out(cli, log):
    logs.write("access.csv", *(each[:2000] for each in log))
    with open("access.csv", "a") as file:
        file.write("soon,/search,200,12.5\n")
    ran = cli("fit access.csv --format csv")
    assert ran.status == 0 and "row 2002, column 'timestamp' holds 'soon'" in ran.err
