import pytest

import psa_dist as psa

TOML = '# café\nkind = "shortest-queue"\nqueues = 30\nservice_rate = 0.25\n'
JSON = '{"kind": "shortest-queue",\n"queues": 30, "service_rate": 0.25}\n'
KIND = 'kind = "shortest-queue"\n'
MODEL = psa.ShortestQueue(queues=30, service_rate=0.25)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model").write_bytes(content.encode() if isinstance(content, str) else content)
        return psa.read_model(tmp_path / "model")

    return read


@pytest.mark.parametrize("text", [TOML, JSON])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, text, newline):
    text = text.replace("\n", newline)
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        assert read(f"\ufeff{text}".encode(encoding)) == MODEL
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "cp1252"):
        assert read(text.encode(encoding)) == MODEL


@pytest.mark.parametrize(
    "text",
    [
        'Kind = "Shortest Queue"\nQUEUES = 30\nService-Rate = 0.25',
        'kind = "ShortestQueue"\nqueues = " 30 "\nserviceRate = "2.5E-1"',
        'kind = "shortest_queue"\nqueues = 30.0\n"service rate" = "1 / 4"',
        "kind = \u201cshortest-queue\u201d\nqueues =\u00a030\nservice_rate = 0.25",
        '// saved\n{"KIND": "shortest-queue", "queues": "30", "service-rate": "0.5/2"}',
        f"```toml\n{TOML}```",
    ],
)
def test_spellings(read, text):
    assert read(text) == MODEL


def test_fractions_and_lists(read):
    assert read(KIND + 'service_rates = ["1/30", "2", 3]').service_rates == (1 / 30, 2, 3)
    assert read(KIND + "service_rates = [1,5,2]").service_rates == (1, 5, 2)
    slotted = read('kind = "slotted"\nbatches = [[0,0], [1,1]]\nprobabilities = ["2/3", "1/3"]')
    assert slotted.batches == ((0, 0), (1, 1))


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (KIND + "queues = 2\nservice_rate = 0,5", "line 3.*0,5 has a decimal comma"),
        (KIND + 'queues = 2\nservice_rate = "0,5"', "service_rate = '0,5'.*decimal comma"),
        ('{"kind": "shortest-queue", "service_rate": 0,5}', "0,5 has a decimal comma"),
        (KIND + "service_rates = [1,5, 2,5]", r"\[1,5, 2,5\].*decimal comma"),
        (KIND + "service_rates = [1,5; 2,5]", "1,5 has a decimal comma"),
        (KIND + "service rates=[1,2]", "key has a space, so write service_rates"),
        (KIND + "queues = 2\nservice_rate = 1/30", 'in quotes, as in "1/30"'),
        (KIND + 'queues = 2\nservice_rate = "1/0"', "service_rate = '1/0'"),
        (KIND + "queues = 2\nservice_rate = nan", "service_rate = nan"),
        (KIND + "queues = 2\nservise_rate = 1", "'servise_rate'.*'service_rate'"),
        (KIND + "queues = 2\nQueues = 3", "'Queues' is given twice"),
        ('{"kind": "shortest-queue", "queues": 2, "queues": 3}', "given twice"),
        ('{"kind": "shortest-queue", "queues": 2,}', "remove the comma"),
        (KIND + "queues = true", "queues = True"),
        (KIND + "queues = 2\nself = 1", "'self'"),
        (KIND + "queues = 1000000", "queues = 1000000.*200"),
        ('kinds = "shortest-queue"', "'kinds'.*'kind'"),
        ('kind = "shortest"', "'shortest-queue'"),
        ("", "kind is missing"),
        (f"[{JSON}]", "holds a list"),
        (b"PK\3\4\0\0\0", "not text"),
        pytest.param(KIND + "#" * 1_000_000, "limit of 1,000,000 bytes", id="large"),
        pytest.param(KIND + "queues = " + "[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(KIND + "a." * 100_000 + "a = 1", "over 16 parts", id="dotted"),
        pytest.param(KIND + "queues = " + "9" * 5000, "not valid TOML", id="digits"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, named):
    with pytest.raises(psa.InputError, match=f"model: .*{named}") as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("form", [KIND + 'queues = "{}"', 'kind = "custom"\narrivals = "{}"'])
def test_a_file_runs_no_code(read, tmp_path, form):
    with pytest.raises(psa.InputError):
        read(form.format(f"open('{tmp_path.as_posix()}/ran', 'w')"))
    assert not (tmp_path / "ran").exists()
