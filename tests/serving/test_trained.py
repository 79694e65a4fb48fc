import numpy as np

import surrogate
import training


def test_a_freshly_trained_model_of_two_windows_is_served(problem, serve, tmp_path):
    settings = {"windows": 2, "steps": 40, "couplings": 2, "slices": 2, "targets": 64, "sources": 128}
    model = surrogate.load(training.train(problem(training=settings), tmp_path / "model"))
    with serve("--model", model.path) as server:
        for t in (0.005, 0.02):
            cells = server.post("/sample", json={"t": t, "A": 12, "n": 50, "seed": 1}).json()
            answer = server.post("/density", json={"t": t, "A": 12, "points": cells["particles"]}).json()
            np.testing.assert_allclose(
                answer["density"], model.density(model.sample(50, t, 12, seed=1), t, 12), rtol=1e-5
            )
            assert answer["extrapolated"]
            assert answer["expected_error"] < 0.03
