"""From a run to answers: key figures, scores, fits and the report."""
