"""Which receiver made a stored result. Results of two versions are never pooled."""

# Raise it whenever the receiver, the estimators or scoring change results.
SCORING_VERSION = 3
