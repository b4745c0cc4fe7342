"""Builds frames from fields: field-coded pictures, pulldown flags, and telecined film."""
