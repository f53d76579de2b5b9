"""Recording a run: its rows wait, are sealed into segments, and are merged into one file at the end."""
