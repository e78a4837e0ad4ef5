"""Files appear whole or not at all, also when two jobs write in one folder."""

import os
import subprocess
import sys

from simple.files.drafts import drafting, write_files


def test_two_writers_of_one_file_do_not_share_a_draft(tmp_path):
    target = tmp_path / "spectrum.txt"
    with drafting() as slow:
        slow.write({target: "of the slow job"})
        write_files({target: "quick"})
        assert target.read_text() == "quick"
    assert target.read_text() == "of the slow job" and list(tmp_path.iterdir()) == [target]


def test_only_the_drafts_of_killed_jobs_are_cleared_away(tmp_path):
    killed = "import os, pathlib, simple.files.drafts as d; d.Drafts().write({pathlib.Path('a'): ''}); os._exit(0)"
    subprocess.run([sys.executable, "-c", killed], cwd=tmp_path, check=True)
    assert len(list(tmp_path.iterdir())) == 1
    elsewhere, old, foreign = ".b.0000aaaa-7-0000aaaa.partial", ".c.0000aaaa-7-0000aaaa.partial", ".notes.partial"
    for name in (elsewhere, old, foreign):
        (tmp_path / name).touch()
    for name in (old, foreign):
        os.utime(tmp_path / name, (0, 0))
    write_files({tmp_path / "d": ""})
    assert {path.name for path in tmp_path.iterdir()} == {elsewhere, foreign, "d"}
