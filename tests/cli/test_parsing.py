"""Help, spelling, and what a wrong call is told."""

import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from rrc_gpu.cli.parsing import _parsers, parse
from tests.jobs.support import QUICK, save_photo
from tests.support import ROOT

PROGRAM, COMMANDS = _parsers()


def python(script, folder=ROOT):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_has_examples_that_parse(name):
    text = COMMANDS.get(name, PROGRAM).format_help()
    examples = text.partition("\nexamples:\n")[2].splitlines()
    assert len(examples) >= 2 and max(map(len, examples)) <= 80
    for example in examples:
        program, *words = shlex.split(example, comments=True)
        assert program == "rrc-gpu" and words[0] == (name or words[0])
        if "--help" in words:
            with pytest.raises(SystemExit, match="0"):
                parse(words)
        else:
            assert parse(words).command == words[0]


@pytest.mark.parametrize("name", ["denoise", "deblock", "inspect"])
def test_every_choice_may_be_in_any_case(name):
    actions = [action for action in COMMANDS[name]._actions if action.choices]
    assert actions
    for action in actions:
        for choice in action.choices:
            arguments = parse([name, "a.png", action.option_strings[0], choice.title()])
            assert getattr(arguments, action.dest) == choice


def test_a_noise_file_keeps_its_case():
    assert parse(["denoise", "a.png", "--noise", "White.JSON"]).noise == "White.JSON"


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("", "name a command: restore, denoise, deblock"),
        ("denose a.png", "did you mean denoise?"),
        ("Deblock a.png", "did you mean deblock?"),
        ("help", "did you mean --help?"),
        ("-V", "did you mean --version?"),
        ("polish a.png", "the commands are restore, denoise, deblock"),
        ("a.png -o b.png", "try: rrc-gpu denoise a.png -o b.png"),
        ("-q denoise a.png", "put -q after denoise"),
        ("denoise --sigm 5 a.png", "did you mean --sigma? (see rrc-gpu denoise --help)"),
        ("denoise a.png --out=b.png", "did you mean --output?"),
        ("denoise a.png --zebra", "denoise has no flag --zebra (see"),
        ("denoise a.png -r", "denoise has no flag -r (see"),
        ("denoise a.png -overwrite", "--overwrite needs two dashes"),
        ("denoise a.png -q -- a.png", "a.png was not expected here"),
        ("deblock a.png --sigma 5", "which is for denoise, deblur, inspect"),
        ("denoise a.png --sigma 5 7.5", "7.5 was not expected here"),
        ("denoise a.png -q a.png", "name the inputs side by side"),
        ("inspect a.png b.html", "try: rrc-gpu inspect a.png -o b.html"),
        ("compare a.png a.png b.png", "b.png was not expected here (see"),
    ],
)
def test_a_wrong_call_is_told_the_remedy(cli, call, advice):
    save_photo(Path("a.png"))
    result = cli(*call.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert advice in result.err


@pytest.mark.parametrize("command", ["denoise", "deblock", "inspect"])
def test_q_is_quiet(cli, command):
    save_photo(Path("a.jpg"), quality=20)
    flags = ["--sigma", 5] * (command != "deblock")  # or its doubt is a warning
    assert cli(command, "a.jpg", "-q", "--preset", "Draft", *flags) == (0, "", "")
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(("command", "output"), [("inspect", "b.html"), ("estimate", "b.json")])
def test_a_hard_link_to_the_input_is_no_output(cli, command, output):
    Path(output).hardlink_to(save_photo(Path("a.png")))
    result = cli(command, "a.png", "-o", output, "--overwrite")
    assert result.status == 1 and "input, which is never overwritten" in result.err


def test_the_version_is_the_packages_and_costs_no_import():
    script = "import sys, rrc_gpu; print('importlib.metadata' in sys.modules, rrc_gpu.__version__)"
    assert python(script).split() == ["False", metadata.version("rrc-gpu")]


def test_a_job_without_a_bar_takes_no_lock_and_loads_no_completion(tmp_path):
    save_photo(tmp_path / "a.png")
    script = f"""
import sys, tqdm
from rrc_gpu.cli import main
statuses = [main([command, "a.png", *{QUICK}]) for command in ("denoise", "inspect")]
print(*statuses, hasattr(tqdm.tqdm, "_lock"), "shtab" in sys.modules)
"""
    assert python(script, tmp_path).split() == ["0", "0", "False", "False"]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a clone")
def test_git_ignores_what_the_readmes_first_command_writes():
    output = re.search(r"^uv run rrc-gpu .* -o (\S+)", (ROOT / "README.md").read_text(), re.M)[1]
    names = [output, "uv.lock", ".venv/bin", "build/lib", "rrc_gpu/__pycache__/errors.pyc"]
    ignored = subprocess.run(["git", "check-ignore", *names], cwd=ROOT, capture_output=True)
    assert ignored.stdout.decode().split() == names
