"""Regression on noisy data with one-hot features, which are a deficient set, tuned by cross-validation."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from rbffd.estimator import RBFRegressor

rng = np.random.default_rng(0)
x, category = rng.random(300), rng.integers(3, size=300)
X = np.column_stack([x, np.eye(3)[category]])
y = np.sin(6 * x) + category + rng.normal(0, 0.1, 300)

search = GridSearchCV(RBFRegressor(), {"smoothing": 10.0 ** np.arange(-6, 3)}).fit(X, y)
print(f"Best: {search.best_params_}, with R² = {search.best_score_:.3f}")
