"""benchmarks/faults.py runs the same ordeal for much longer."""

from support.faults import Ordeal, ends_of_runs, frames_due, frames_stored, run_ordeal


def test_rows_after_every_kind_of_fault_equal_those_of_an_undisturbed_run(tmp_path):
    disturbed, calm, records = run_ordeal(tmp_path, [*Ordeal.FAULTS, "kill"], seed=1)
    assert disturbed == calm
    assert frames_stored(calm["frames"]) == frames_due(records)
    assert sum(row["kind"] == "bad_frame" for row in calm["events"]) == len(ends_of_runs(records)) / 2
    assert {row["reason"] for row in calm["decisions"]} >= {"high", "waiting", "transmission"}
    assert {row["model"] for row in calm["scores"] if row["value"] is not None} == {"j240", "psnr", "j341", "signal"}
