import tempfile

import pytest

from gridseam_demo.launcher import Launcher, LaunchError


def test_after_a_failure_the_logs_are_kept_and_the_error_says_where(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(LaunchError) as failure, Launcher() as launcher:
        launcher.start("iso", interval_seconds=7)
        launcher.wait_until_ready()
    [kept] = tmp_path.iterdir()
    assert failure.value.__notes__ == [f"The services' logs are in {kept}"]
    assert "must divide an hour" in (kept / "iso.log").read_text()
