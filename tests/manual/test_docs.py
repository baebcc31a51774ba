"""The manual's examples print what they show, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from tests.manual.pages import check_page, examples

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# tests/cluster/test_install.py runs these.
SLOW = ["cluster-run.md", "load-balancer.md", "own-rules.md"]
QUICK = [page for page in PAGES if examples(page) and page.name not in SLOW]


def name_of(file):
    return file.name


@pytest.mark.parametrize("page", QUICK, ids=name_of)
def test_the_examples_print_what_they_show(page, cli):
    check_page(page, cli)


@pytest.mark.parametrize(
    "example",
    [
        "```python\nprint(1 + 1)  # 3\n```",
        "```console\n$ psa-dist solve common-queue --queues 2 --load 0.5\nmean_wait 0.335\n```",
        "```console\n$ psa-dist solve common-queue --queues 2 --load 0.5\nIt is short.\n```",
        "```console\n$ psa-dist solve common-queue --queues 2 --load 2\n```",
    ],
)
def test_a_wrong_example_fails(example, cli):
    Path("page.md").write_text(example)
    with pytest.raises(AssertionError):
        check_page(Path("page.md"), cli)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert anchor in anchors, f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\((docs/[\w-]+\.md)", (ROOT / "README.md").read_text("utf-8"))
    assert {ROOT / path for path in linked} == set(ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*.toml")), ids=name_of)
def test_the_command_in_a_model_file_converges(file, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = re.findall(r"^# psa-dist (.*)", file.read_text("utf-8"), re.M)
    status, _, err = cli(line)
    assert status == 0, err
