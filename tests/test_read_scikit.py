"""The scikit-learn reader against `predict`, live and through skl2onnx."""

import numpy as np
import pytest
from skl2onnx import to_onnx
from sklearn import ensemble, linear_model, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR, LinearSVR
from sklearn.tree import DecisionTreeRegressor

from gearopt.errors import InputError
from gearopt.models.load import from_estimator, read_model
from gearopt.models.readers.scikit import LINEAR
from reading import outline, predict

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(1, 4, (80, 3))
Y = np.column_stack([X[:, 0] * X[:, 1] + np.sin(X[:, 2]), X[:, 2] / X[:, 0]])
POINTS = RANDOM.uniform(0.2, 5, (12, 3))
Ridge, Standard, MinMax = linear_model.Ridge, preprocessing.StandardScaler, preprocessing.MinMaxScaler


def network(**options):
    return MLPRegressor(hidden_layer_sizes=(5, 4), max_iter=5, random_state=0, **options)


def fitted(estimator, targets):
    estimator = clone(estimator)
    estimator.set_params(**{name: 0 for name in estimator.get_params() if name.endswith("random_state")})
    return estimator.fit(X, Y if targets == 2 else Y[:, 0])


PORTABLE = {
    "network with two outputs": (make_pipeline(Standard(), network()), 2),
    "tanh": (make_pipeline(MinMax(), network(activation="tanh")), 1),
    "logistic": (make_pipeline(preprocessing.RobustScaler(), network(activation="logistic")), 1),
    "identity": (make_pipeline(preprocessing.MaxAbsScaler(), network(activation="identity")), 1),
    "polynomial": (make_pipeline(Standard(), preprocessing.PolynomialFeatures(3), Ridge()), 2),
    "components": (make_pipeline(PCA(2), linear_model.LinearRegression()), 1),
    "columns": (make_pipeline(ColumnTransformer([("s", Standard(), [2, 0])], remainder="passthrough"), Ridge()), 1),
    "tree": (DecisionTreeRegressor(max_depth=4), 2),
    "single leaf": (DecisionTreeRegressor(min_samples_split=999), 1),
    "forest": (make_pipeline(Standard(), ensemble.RandomForestRegressor(3, max_depth=4)), 2),
    "extra trees": (ensemble.ExtraTreesRegressor(3, max_depth=4), 1),
    "boosting": (ensemble.GradientBoostingRegressor(n_estimators=5), 1),
    "poisson": (linear_model.PoissonRegressor(), 1),
    "one model per output": (MultiOutputRegressor(Ridge()), 2),
    "voting": (ensemble.VotingRegressor([("a", Ridge()), ("b", network())], weights=np.array([1.0, 2.0])), 1),
}
LIVE = {
    **PORTABLE,
    **{
        name: ((LinearSVR if name == "LinearSVR" else getattr(linear_model, name))(), 2 if "Multi" in name else 1)
        for name in LINEAR
    },
    "no centring": (make_pipeline(Standard(with_mean=False), "passthrough", Standard(with_std=False), Ridge()), 1),
    "clipping": (make_pipeline(SimpleImputer(), MinMax((-1, 2), clip=True), Ridge()), 1),
    "log features": (make_pipeline(preprocessing.FunctionTransformer(np.log1p), Ridge()), 1),
    "log target": (TransformedTargetRegressor(Ridge(), func=np.log1p, inverse_func=np.expm1), 1),
    "scaled targets": (TransformedTargetRegressor(network(), transformer=make_pipeline(Standard(), MinMax())), 2),
    "boosting from zero": (ensemble.GradientBoostingRegressor(n_estimators=3, init="zero", loss="huber"), 1),
    "boosting from a line": (ensemble.GradientBoostingRegressor(n_estimators=3, init=Ridge()), 1),
    "histogram boosting": (ensemble.HistGradientBoostingRegressor(max_iter=4, min_samples_leaf=5), 1),
    "histogram poisson": (ensemble.HistGradientBoostingRegressor(max_iter=4, loss="poisson"), 1),
    "tweedie": (linear_model.TweedieRegressor(), 1),
    "ransac": (linear_model.RANSACRegressor(), 1),
    "dropped voter": (
        ensemble.VotingRegressor([("a", "drop"), ("b", Ridge()), ("c", network())], weights=[5, 1, 2]),
        1,
    ),
    "search": (GridSearchCV(make_pipeline(Standard(), Ridge()), {"ridge__alpha": [0.1, 1]}, cv=2), 1),
}


@pytest.mark.parametrize("name", LIVE)
def test_live_estimators_match_predict(name):
    estimator = fitted(*LIVE[name])
    expected = estimator.predict(POINTS).reshape(len(POINTS), -1)
    tolerance = 1e-6 if name == "boosting from a line" else 1e-10  # scikit-learn hands that line float32 inputs
    np.testing.assert_allclose(predict(from_estimator(estimator), POINTS), expected, rtol=tolerance, atol=1e-11)


@pytest.mark.parametrize("name", PORTABLE)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_skl2onnx_files_match_predict(name, dtype, tmp_path):
    path, estimator = tmp_path / "model.onnx", fitted(*PORTABLE[name])
    path.write_bytes(to_onnx(estimator, X[:1].astype(dtype)).SerializeToString())
    expected = estimator.predict(POINTS).reshape(len(POINTS), -1)
    np.testing.assert_allclose(predict(read_model(path), POINTS), expected, rtol=1e-4, atol=1e-5)


def test_a_scaled_network_is_alternating_layers():
    estimator = TransformedTargetRegressor(make_pipeline(Standard(), network()), transformer=MinMax())
    assert outline(from_estimator(fitted(estimator, 2))) == ["Affine", "relu", "Affine", "relu", "Affine"]


def test_trees_switch_exactly_where_float32_does():
    x = np.array([-1e30, -3.3, -1, -1e-3, 1e-3, 0.1, 0.3, 1, 2, 3, 1000.1, 1000.2, 2**24, 2**24 + 2, 1e30])
    tree = DecisionTreeRegressor().fit(x[:, None], np.arange(len(x)))
    model = from_estimator(tree)
    trees = model.graph.blocks[0].trees
    assert set(trees.strict[trees.left >= 0]) == {False, True}
    marks = np.concatenate([trees.threshold, tree.tree_.threshold])
    points = np.concatenate([marks, np.nextafter(marks, np.inf), np.nextafter(marks, -np.inf)])[:, None]
    assert predict(model, points)[:, 0].tolist() == tree.predict(points).tolist()


@pytest.mark.parametrize("kind", [DecisionTreeRegressor, ensemble.HistGradientBoostingRegressor])
def test_a_split_on_missing_values_sends_every_number_one_way(kind):
    holes = np.where(np.arange(len(X))[:, None] % 2, np.nan, X)
    estimator = kind(max_depth=2, random_state=0).fit(holes, np.arange(len(X)) % 2)
    np.testing.assert_allclose(predict(from_estimator(estimator), POINTS)[:, 0], estimator.predict(POINTS), atol=1e-12)


def test_feature_names_come_from_the_first_step():
    pipeline = fitted(make_pipeline(Standard(), Ridge()), 1)
    assert from_estimator(pipeline).input_names is None
    pipeline[0].feature_names_in_ = np.array(["drive", "term", "taps"], dtype=object)
    assert from_estimator(pipeline).input_names == ("drive", "term", "taps")


class Doubled(Ridge):
    def predict(self, x):
        return 2 * super().predict(x)


def with_nan():
    estimator = fitted(network(), 1)
    estimator.coefs_[1][0, 0] = np.nan
    return estimator


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Ridge, "Ridge: it is not fitted"),
        (dict, "dict: this estimator is not supported"),
        (with_nan, "MLPRegressor: .*NaN"),
        (lambda: fitted(SVR(), 1), "SVR: this estimator is not supported"),
        (lambda: fitted(Doubled(), 1), "Doubled: this estimator is not supported"),
        (lambda: linear_model.LogisticRegression().fit(X, Y[:, 0] > 5), "LogisticRegression"),
        (lambda: fitted(make_pipeline(preprocessing.Normalizer(), Ridge()), 1), "Normalizer: this transformer"),
        (lambda: fitted(make_pipeline(preprocessing.FunctionTransformer(np.cbrt), Ridge()), 1), "'cbrt'"),
        (lambda: make_pipeline(Standard().fit(X[:, :2]), fitted(Ridge(), 1)), "takes 3 features but gets 2"),
    ],
)
def test_refusals_name_the_estimator(make, message):
    with pytest.raises(InputError, match=message):
        from_estimator(make())
