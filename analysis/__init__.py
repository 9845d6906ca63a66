"""From recordings to answers: scores, intervals, the twin, figures and reports."""
