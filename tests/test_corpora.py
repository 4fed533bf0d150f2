"""The stored traces still open and replay."""

import json
import subprocess

import pytest
from recording import REPOSITORY
from scenarios import BY_NAME, SCENARIOS, STORED, WIDER_SCENARIOS

NAMES = [scenario.name for scenario in SCENARIOS if scenario.corpus]


def test_the_corpus_is_complete_and_small(corpus):
    assert {trace.stem for trace in corpus.glob("*.tape")} == set(STORED)
    assert sum(file.stat().st_size for file in corpus.iterdir()) < 20e6


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_trace_replays(name, corpus, tape):
    expected = json.loads((corpus / "outputs.json").read_text())[name]
    got, errors = tape.replay_digest(corpus / f"{name}.tape", BY_NAME[name].words)
    assert got == (expected["status"], expected["sha256"]), errors


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_trace_replays_tolerantly(name, corpus, tape):
    expected = json.loads((corpus / "outputs.json").read_text())[name]
    done = tape("replay", "--tolerant", corpus / f"{name}.tape", "--", *BY_NAME[name].words)
    assert done.returncode == expected["status"], done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", [each.name for each in WIDER_SCENARIOS if each.corpus])
def test_a_trace_of_the_wider_matrix_replays(name, corpus, tape, unstable_programs):
    test_a_stored_trace_replays(name, corpus, tape)


def test_the_demo_runs():
    done = subprocess.run([REPOSITORY / "tools/demo"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "the same 30 frames" in done.stdout
