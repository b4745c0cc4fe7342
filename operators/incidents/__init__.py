"""The definition of each fault, and the rule for which link is to blame."""
