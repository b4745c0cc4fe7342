"""benchmarks/faults.py runs the same ordeal for much longer."""

from support.faults import Ordeal, run_ordeal
from vqstream.schemas.features import FeatureBatch


def test_rows_after_every_kind_of_fault_equal_those_of_an_undisturbed_run(tmp_path):
    disturbed, calm, records = run_ordeal(tmp_path, [*Ordeal.FAULTS, "kill"], seed=1)
    assert disturbed == calm
    # Every node is on two of a channel's three links. One that publishes frames is on one, and at both ends of its own.
    stored = sum(row[end] is not None for row in calm["frames"] for end in ("reference_frame", "processed_frame"))
    features = sum(len(record.labels) for record in records if isinstance(record, FeatureBatch))
    runs = [record.header for record in records if not isinstance(record, FeatureBatch) and record.header.ending]
    assert stored == 2 * features + 3 * sum(last.index for last in runs)
    assert sum(row["kind"] == "bad_frame" for row in calm["events"]) == len(runs) / 2
    assert {row["reason"] for row in calm["decisions"]} >= {"high", "waiting", "transmission"}
    assert {row["model"] for row in calm["scores"] if row["value"] is not None} == {"j240", "psnr", "j341", "signal"}
