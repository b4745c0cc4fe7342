"""The Parquet tables: `DIR/<table>/date=…/channel=…/*.parquet`."""
