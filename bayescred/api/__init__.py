"""What users hold and call: a `Fit`, and the jobs that make one."""
