import numpy as np
import pyarrow as pa
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from snoopy_duck.cells.columns import Lists
from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import offsets_of
from snoopy_duck.proxies import agm
from snoopy_duck.proxies.agm import Projector, pick_device
from snoopy_duck.proxies.batches import Matrices
from snoopy_duck.proxies.contrastive import embed
from snoopy_duck.proxies.model import Model


def naive(vectors, proxies):
    """The paper's projection, word for word."""
    return np.array([sum(max(float(cell @ element) for element in proxy) for cell in vectors) for proxy in proxies])


def random_cells(rng, count, width):
    return rng.integers(-127, 128, (count, width), dtype=np.int8), rng.uniform(0.001, 0.01, count).astype(np.float32)


@settings(max_examples=40)
@given(st.integers(1, 20), st.integers(1, 6), st.integers(1, 5), st.integers(1, 9), st.integers(0, 99))
def test_projection_is_the_papers_formula(count, proxy_count, size, width, seed):
    rng = np.random.default_rng(seed)
    codes, scales = random_cells(rng, count, width)
    proxies = rng.standard_normal((proxy_count, size, width)).astype(np.float32)
    found = Projector(proxies, "cpu")(codes, scales)
    assert found.dtype == np.float32
    assert found.sum(axis=0) == pytest.approx(naive(codes * scales[:, None], proxies), abs=1e-3)


def test_batches_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    codes, scales = random_cells(rng, 1000, 16)
    codes.flags.writeable = False  # as in a mapped file
    proxies = rng.standard_normal((8, 3, 16)).astype(np.float32)
    whole = Projector(proxies, "cpu")(codes, scales)
    monkeypatch.setattr(agm, "_CPU_PRODUCTS", 1)
    np.testing.assert_allclose(Projector(proxies, "cpu")(codes, scales), whole, atol=1e-5)
    assert Projector(proxies, "cpu")(codes[:0], scales[:0]).shape == (0, 8)


def test_training_embeds_as_the_formula_does_with_its_gradient():
    rng = np.random.default_rng(1)
    vectors, proxies = rng.standard_normal((7, 5)), rng.standard_normal((4, 3, 5))
    columns = [[0, 1, 2], [2, 3], [4, 5, 6, 0]]
    matrices = Matrices(vectors, Lists(offsets_of(np.array([*map(len, columns)])), np.concatenate(columns)))
    elements = torch.tensor(proxies.transpose(2, 1, 0).copy(), requires_grad=True)
    expected = np.array([naive(vectors[column], proxies) for column in columns])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(embed(matrices, elements).detach().numpy(), expected)
    assert torch.autograd.gradcheck(lambda elements: embed(matrices, elements), elements)


def test_a_query_is_embedded_by_the_formula(index, model):
    loaded, values = Model.from_bytes(model.read_bytes()), ["oslo", "new york", "42"]
    expected = naive(loaded.encoder.encode(pa.array(values, pa.large_string()))[0].vectors(), loaded.proxies)
    np.testing.assert_allclose(index.embed(values), expected / np.linalg.norm(expected), atol=1e-5)


@pytest.mark.parametrize(("name", "message"), [("cuda", "not available"), ("mps", "not available"), ("cdua", "'cuda'")])
def test_an_absent_or_unknown_device_is_refused(monkeypatch, name, message):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    with pytest.raises(BadArgument, match=message):
        pick_device(name)
