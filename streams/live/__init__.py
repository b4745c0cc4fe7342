"""How every channel stands now, from the results and alarms topics."""
