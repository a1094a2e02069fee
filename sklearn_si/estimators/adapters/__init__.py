"""Private. Read scikit-learn's own estimators, pipelines and searches as selection rules."""
