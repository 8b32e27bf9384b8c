"""The manual's page runs against the real PyTorch Geometric, and does what it says."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader

from tests.test_docs import ROOT, examples_of

*EXAMPLES, SCRIPT = examples_of((ROOT / "docs" / "pytorch.md").read_text("utf-8"))


def by_pinv(batch, w):
    senders, receivers = torch.eye(batch.num_nodes, dtype=torch.float64)[batch.edge_index]
    B = (receivers - senders).T
    return (B.T @ torch.linalg.pinv(B * w / 2 @ B.T, rtol=1e-12, hermitian=True) @ B).diagonal().float()


@pytest.mark.filterwarnings("ignore:os.fork")
def test_the_examples_run_and_later_epochs_compile_nothing(compilations):
    torch.manual_seed(0)
    page = {}
    for example in EXAMPLES:
        exec(compile(example, "pytorch.md", "exec"), page)

    before = len(compilations)
    page["epoch"](DataLoader(page["dataset"], batch_size=4, shuffle=True))
    assert len(compilations) == before

    batch = Batch.from_data_list([page["dataset"][i] for i in (7, 0, 9, 2)])
    w = (torch.rand(batch.num_edges) + 0.5).requires_grad_()
    results = page["edge_resistance"](batch, w), by_pinv(batch, w)
    assert_close(*results)
    assert_close(*(torch.autograd.grad(r.square().sum(), w) for r in results))

    member = batch.batch[batch.edge_index[0]]
    from_pairs = page["all_pairs"](batch, w)[member, *(batch.edge_index - batch.ptr[member])]
    assert_close(from_pairs, results[1])

    for data in page["dataset"]:
        np.testing.assert_allclose(data.edge_resistance, 1 - 1 / data.num_nodes, rtol=1e-6)


def test_spawned_workers_can_call_jres(tmp_path):
    script = tmp_path / "train.py"
    script.write_text(SCRIPT, "utf-8")
    subprocess.run([sys.executable, script], check=True, timeout=200)
