from typer.testing import CliRunner

from gridseam.errors import InputError
from gridseam_dso.cli import app
from tests.dso.cli.test_market import SMALL


def bid(*options):
    words = ["bid", SMALL / "feeder.m", "--offers", SMALL / "offers.csv", *options]
    return CliRunner().invoke(app, list(map(str, words)))


def test_the_papers_bid_is_written_as_steps_within_the_terms(tmp_path):
    result = bid("--steps", tmp_path / "steps.csv", "--resolution-mw", 0.25, "--max-segments", 1)
    assert "leaves out the last 0.1 MW" in result.output
    assert (tmp_path / "steps.csv").read_text().splitlines() == [
        "kind,from_mw,to_mw,mw,price",
        "fixed,0.0,0.0,0.0,",
        "step,0.0,0.5,0.5,23.0",  # (0.1 * 15 + 0.4 * 25) / 0.5
    ]


def test_a_term_without_steps_is_refused():
    refusal = bid("--price-cap", 100).exception
    assert isinstance(refusal, InputError)
    assert "needs --steps" in str(refusal)
