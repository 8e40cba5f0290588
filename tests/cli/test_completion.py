"""Presses Tab in a real bash."""

import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.jobs.support import COMMAND

TYPED = {
    "den\t": "denoise",
    "denoise --pres\tba\t": "denoise|--preset|balanced",
    "denoise my\t --noise poi\t": "denoise|my photo.png|--noise|poisson",
    "deblock a.jpg -q -o res\t": "deblock|a.jpg|-q|-o|results/",
    "compare a.png my\\ p\t": "compare|a.png|my photo.png",
    "inspect a.png --ref\tmy\t": "inspect|a.png|--reference|my photo.png",
}


def test_tab_completes_commands_flags_choices_and_files(tmp_path):
    (tmp_path / "my photo.png").touch()
    (tmp_path / "results").mkdir()
    script = subprocess.run([*COMMAND, "--completion", "Bash"], capture_output=True, check=True)
    (tmp_path / "start").write_bytes(
        script.stdout + b'rrc-gpu() { IFS="|"; echo "$*" >>log; unset IFS; }'
    )
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        ["bash", "--rcfile", "start", "-i"],
        cwd=tmp_path,
        env={"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TERM": "dumb"},
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
    ):
        os.close(theirs)
        os.write(ours, "".join([*(f"rrc-gpu {keys}\n" for keys in TYPED), "exit\n"]).encode())
        with suppress(OSError):
            while os.read(ours, 4096):
                pass
    os.close(ours)
    assert (tmp_path / "log").read_text().splitlines() == list(TYPED.values())


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_a_script(cli, capsys, shell):
    with pytest.raises(SystemExit, match="0"):
        cli("--completion", shell)
    assert "balanced" in capsys.readouterr().out
