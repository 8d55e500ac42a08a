import zipfile

import pandas as pd

from tests.readers.sortings import TRAINS, in_time_order


def test_units_that_phy_cannot_take_are_named(tauscope):
    times, units = in_time_order(TRAINS, ["1", "tet2a", "5", "=1+1"])
    pd.DataFrame({"unit": units, "time_s": times}).to_csv("spikes.csv", index=False)
    status, said = tauscope("fit", "spikes.csv", "-o", "x.zip")
    assert status == 0
    assert "Warning: Left out 2 units without a cluster number" in said
    with zipfile.ZipFile("x.zip") as archive:
        assert "'tet2a'" in archive.read("left-out.txt").decode()
        taus = pd.read_csv(archive.open("cluster_tau_ms.tsv"), sep="\t")
    assert taus["cluster_id"].tolist() == [1, 5]
