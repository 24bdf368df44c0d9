"""The papers' own estimators and tests, as functions of arrays."""
