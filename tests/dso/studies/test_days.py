import numpy as np
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_dso import Series, read_feeder, read_load_shapes, study
from gridseam_dso.studies.days import Days
from tests.dso.studies.chain import case, offers, prices

MODEL = """
New Circuit.c basekv=12.47
New Transformer.t buses=(sourcebus a) kvs=(12.47 12.47) kvas=(9000 9000) xhl=8
New Line.l bus1=a bus2=b r1=0.3 x1=0.6 r0=0.6 x0=1.5 c1=0 c0=0 length=1
New Loadshape.day npts=4 interval=6 mult=(0.2 0.5 1 0.7)
New Loadshape.metered npts=2 minterval=30 mult=(100 300) useactual=yes
New Loadshape.sun npts=4 interval=6 mult=(0 1 0.5 0)
New Load.homes bus1=b kv=12.47 kw=4000 pf=0.8 daily=day
New Load.works bus1=b kv=12.47 kw=1 yearly=metered
New Load.pump bus1=b kv=12.47 kw=50 daily=day status=fixed
Set voltagebases=[12.47]
"""


def test_loads_generators_and_resources_follow_the_models_shapes():
    model = f"{MODEL}New PVSystem.p bus1=b kv=12.47 kva=500 pmpp=400 daily=sun".encode()
    lmp, sun = prices([30] * 5, hours=6), np.array([0, 1, 0.5, 0, 0])
    series = Series(lmp.starts[:1], np.array([0.5]))
    shapes = read_load_shapes(model)
    result = study(read_feeder(model), offers("Sun,renewable,b,0.1,0"), lmp, series, shapes=shapes)
    load = 4 * np.array([0.2, 0.5, 1, 0.7, 0.2]) + 0.2 + 0.05
    assert result.export_mw == approx(0.5 * sun - 0.5 * load, abs=1e-6)
    assert result.notes[0].endswith("the same in every hour: Load.pump")


def test_shapes_that_cannot_be_read_are_refused():
    with pytest.raises(InputError, match="only an OpenDSS model has load shapes"):
        read_load_shapes(case().encode())
    with pytest.raises(InputError, match=r"lost\.csv"):
        read_load_shapes(MODEL.replace("(0.2 0.5 1 0.7)", "(file=lost.csv)").encode())


def test_taps_are_those_of_each_intervals_load():
    control = "New RegControl.r transformer=t winding=2 vreg=120 band=2 ptratio=60"
    feeder, lmp = read_feeder((MODEL + control).encode()), prices([30] * 7)
    scales = np.array([0.1, 1.4, 0.11, 0.12, 0.7, 0.13, 1])
    (day,) = Days(feeder, (), lmp, Series(lmp.starts, scales))
    assert 2 < len(set(day.settled)) < len(scales)
    for at, scale in enumerate(scales):
        alone = feeder.with_load(scale)
        assert day.feeder(at).network.packed == alone.network.packed
        assert day.feeder(at).firm_load == approx(alone.firm_load)
