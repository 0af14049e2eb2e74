import pandas as pd

from tests.experiments.scripts import TINY, page_in, pretend, script

study = script("many_series")


def test_a_short_run_concludes_only_from_converged_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "INFORMATION", 2)
    study.run(tmp_path, replications=3, **TINY)
    assert "0 of the 6 fits meet" in page_in(tmp_path) and "bands cover" not in page_in(tmp_path)
    pretend(tmp_path, ["1_all"])
    study.run(tmp_path, resume=True)
    bands = pd.read_csv(tmp_path / "bands.csv")
    assert len(bands) == 3 * 2 * 19
    coverage = bands.query("replication != 1 and panel == 'anchors'")["coverage"].mean()
    assert f"With the 11 anchors, the 90% bands cover {coverage:.1%}" in page_in(tmp_path)
