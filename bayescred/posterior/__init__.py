"""A table joined to a model, and the record of their posterior's draws."""
