"""benchmarks/faults.py runs the same ordeal for much longer."""

from support.faults import Ordeal, run_ordeal


def test_rows_after_every_kind_of_fault_equal_those_of_an_undisturbed_run(tmp_path):
    disturbed, calm, records = run_ordeal(tmp_path, [*Ordeal.FAULTS, "kill"], seed=1)
    assert disturbed == calm
    # Every node is on two of a channel's three links.
    stored = sum(row[end] is not None for row in calm["frames"] for end in ("reference_frame", "processed_frame"))
    assert stored == 2 * sum(len(record.labels) for record in records)
