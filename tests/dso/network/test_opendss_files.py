"""How a model's files are found, and what a model is kept from doing."""

import io
import subprocess
import sys
import time
import zipfile
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from gridseam.errors import InputError
from gridseam.files.opendss import folders
from gridseam.files.opendss.models import bundle, is_master
from gridseam_dso import read_feeder
from gridseam_dso.network.readers.opendss import child

CIRCUIT = "New Circuit.test bus1=source basekv=12.47\nNew Line.main bus1=source bus2=end\n"
LOAD = "New Load.end bus1=end kw=300\n"


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def load_mw(source):
    return pytest.approx(read_feeder(source).firm_load.real.sum())


SPREAD_OUT = {
    "feeder/Run.dss": CIRCUIT + 'Redirect "..\\Common Parts\\LOADS.DSS" ! shared\nBusCoords XY.csv',
    "feeder/xy.csv": "source,0,0\nend,3,4\n",
    "common parts/loads.dss": (
        "/* an old load\nNew Load.old bus1=end kw=999\n*/\n"
        "New LoadShape.day npts=2 mult=(file=Shapes\\day.txt) useactual=yes\n"
        "New Load.end bus1=end yearly=day // takes its peak from the shape\n"
    ),
    "common parts/shapes/DAY.txt": "100\n250\n",
}


@pytest.mark.parametrize("form", ["master", "folder", "zip", "bundle"])
def test_files_are_found_as_on_windows_in_every_form_of_a_model(tmp_path, form):
    written(tmp_path, SPREAD_OUT)
    source = {
        "master": lambda: tmp_path / "feeder" / "Run.dss",
        "folder": lambda: tmp_path / "feeder",
        "zip": lambda: zipped(SPREAD_OUT | {"__MACOSX/feeder/._Master.dss": "junk"}),
        "bundle": lambda: bundle(tmp_path / "feeder" / "Run.dss"),
    }[form]()
    feeder = read_feeder(source)
    assert feeder.firm_load.real.sum() == pytest.approx(0.25)
    assert feeder.nodes.y.tolist() == [0, 4]


def test_a_bundle_holds_only_what_the_master_needs(tmp_path):
    written(tmp_path, SPREAD_OUT | {"feeder/Master.dss": CIRCUIT, "feeder/private.txt": ""})
    packed = bundle(tmp_path / "feeder" / "Run.dss")
    assert set(zipfile.ZipFile(io.BytesIO(packed)).namelist()) == set(SPREAD_OUT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_lone_file_is_read_in_any_encoding(encoding):
    text = f"! Café\n{CIRCUIT}{LOAD}".replace("\n", "\r\n")
    assert load_mw(text.encode(encoding)) == 0.3


def test_a_fault_names_the_file_and_line_in_which_it_lies():
    model = {"Master.dss": CIRCUIT + "Redirect parts/a.dss", "parts/a.dss": "\nNew Load.x kw=many"}
    with pytest.raises(InputError, match=r"parts/a\.dss, line 2: .*many"):
        read_feeder(zipped(model))


def test_output_and_shell_commands_do_nothing(tmp_path):
    made = tmp_path / "made"
    commands = (
        f"Set Editor=touch DataPath={tmp_path}\nSolve mode=yearly number=8760000\nShow Voltages\n"
        f"Plot Circuit\nExport Voltages {made}\nSave Circuit dir={made}\nDOScmd touch {made}\n"
        "New LoadShape.s npts=1 mult=[1] action=sngsave\n"
    )
    written(tmp_path, {"Master.dss": CIRCUIT + LOAD + commands})
    before = Path.cwd()
    feeder = read_feeder(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["Master.dss"]
    assert Path.cwd() == before
    assert any("DOScmd was not run" in note for note in feeder.notes)


@pytest.mark.parametrize(
    "line",
    [
        "Redirect {outside}",
        "Redirect ../../outside.dss",
        "Compile ..\\..\\outside.dss",
        "New LoadShape.s npts=1 mult=(file={outside})",
        "New LoadShape.s npts=1 csvf={outside}",
        "New LoadShape.s 1 1 [1] [0] 1 1 {outside}",
        "New LoadShape.a/../../outside npts=1 mult=[1] action=sngsave",
        "var @name={outside}",
    ],
)
def test_a_model_cannot_name_a_file_outside_its_folder(tmp_path, line):
    master = CIRCUIT + line.format(outside=tmp_path / "outside.dss")
    written(tmp_path, {"outside.dss": LOAD, "models/feeder/Master.dss": master})
    for source in (tmp_path / "models" / "feeder", zipped({"feeder/Master.dss": master})):
        with pytest.raises(InputError, match=r"line 3: .*outside the model's folder"):
            read_feeder(source)


def test_a_link_cannot_lead_out_of_the_folder(tmp_path):
    written(tmp_path, {"outside.dss": LOAD, "models/feeder/Master.dss": CIRCUIT + "Redirect a.dss"})
    (tmp_path / "models/feeder/a.dss").symlink_to(tmp_path / "outside.dss")
    with pytest.raises(InputError, match="link that leads outside"):
        read_feeder(tmp_path / "models" / "feeder")


def test_the_kernel_keeps_the_engine_in_its_scratch_folder(tmp_path):
    written(tmp_path, {"outside.txt": "", "scratch/inside.txt": ""})
    program = (
        "from gridseam_dso.network.readers.opendss.confinement import confine\n"
        "if not confine(): raise SystemExit(77)\n"
        "for name in ('inside.txt', '../outside.txt'):\n"
        "    for mode in 'rw':\n"
        "        try: open(name, mode); print('yes')\n"
        "        except PermissionError: print('no')\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path / "scratch", capture_output=True, text=True
    )
    if done.returncode == 77:
        pytest.skip("this kernel has no Landlock")
    assert done.stdout.split() == ["yes", "yes", "no", "no"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"../Master.dss": CIRCUIT}, "not a path inside the archive"),
        ({"/Master.dss": CIRCUIT}, "not a path inside the archive"),
        ({"notes.txt": ""}, "holds no file with a 'New Circuit'"),
        ({"a.dss": CIRCUIT, "b.dss": CIRCUIT}, r"several models \(a.dss, b.dss\)"),
        ({"Master.dss": "Redirect master.dss"}, "redirects to itself"),
        ({"Master.dss": CIRCUIT + "Redirect absent.dss"}, "line 3: no file 'absent.dss'"),
        ({"Master.dss": CIRCUIT + "New Generator.g bus1=end usermodel=x"}, "is a program"),
        (
            {f"{n}.dss": f"Redirect {n + 1}.dss\n" * 9 for n in range(9)}
            | {"Master.dss": "Redirect 0.dss", "9.dss": ""},
            "reads more than 10,000 files",
        ),
    ],
)
def test_a_bad_archive_is_refused_with_its_cause(files, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(zipped(files))


def test_an_archive_past_the_stated_limits_is_refused_unread(monkeypatch):
    monkeypatch.setattr(folders, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(folders, "MAX_FILES", 3)
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        read_feeder(zipped({"Master.dss": " " * (2**20 + 1)}))
    with pytest.raises(InputError, match="more than 3 files"):
        read_feeder(zipped(dict.fromkeys("abcd", "")))


def test_a_model_past_the_limit_on_nodes_is_refused(monkeypatch):
    monkeypatch.setattr(child, "MAX_NODES", 5)
    with pytest.raises(InputError, match="at most 5 node-phases"):
        read_feeder(CIRCUIT.encode())


def test_imports_at_once_each_get_their_own_circuit():
    models = [f"{CIRCUIT}New Load.l bus1=end kw={kw}".encode() for kw in (100, 200, 300, 400)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(load_mw, models)) == [0.1, 0.2, 0.3, 0.4]


def test_a_model_that_takes_too_long_is_stopped_and_the_next_is_read(monkeypatch):
    slow = CIRCUIT + "".join(f"New Line.l{n} bus1=end bus2=b{n}\n" for n in range(3000))
    with monkeypatch.context() as patch:
        patch.setattr(child, "TIME_LIMIT_SECONDS", 0.3)
        with pytest.raises(InputError, match=r"did not finish this model within 0\.3 s"):
            read_feeder((slow + "CalcVoltageBases\n" * 100_000).encode())
    assert load_mw((CIRCUIT + LOAD).encode()) == 0.3


def test_an_engine_that_dies_is_reported_and_the_next_model_is_read():
    slow = CIRCUIT + "".join(f"New Line.l{n} bus1=end bus2=b{n}\n" for n in range(3000))
    read_feeder(CIRCUIT.encode())
    engine = psutil.Process(child._idle[-1].pid)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read_feeder, (slow + "CalcVoltageBases\n" * 100_000).encode())
        while not (copies := engine.children()) and not reading.done():
            time.sleep(0.01)
        copies[0].kill()
        with pytest.raises(InputError, match="OpenDSS crashed on this model"):
            reading.result()
    assert load_mw((CIRCUIT + LOAD).encode()) == 0.3


def test_without_fork_each_model_gets_a_process_of_its_own(tmp_path, monkeypatch):
    written(tmp_path, {"sitecustomize.py": "import os\ndel os.fork\n"})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(child, "_idle", deque())
    assert load_mw((CIRCUIT + LOAD).encode()) == 0.3
    assert not child._idle
    with pytest.raises(InputError, match="line 3: 'Nwe' is not"):
        read_feeder(f"{CIRCUIT}Nwe".encode())


@pytest.mark.parametrize(
    ("commands", "mw"),
    [
        ("CD peak", 0.9),
        ("Set DataPath=Peak\\", 0.9),
        ("Compile peak/empty.dss", 0.9),
        ("CD C:\\Users\\planner\\feeder\\peak", 0.9),
        ("CD peak\nRedirect ../light/empty.dss", 0.9),
        ("CD light\nCD ../peak", 0.9),
        ("Redirect peak/empty.dss", 0.3),
        ("Redirect moves.dss", 0.3),
        ("CD peak\nCD ..", 0.3),
    ],
)
def test_a_file_is_read_from_the_engines_current_directory(tmp_path, commands, mw):
    files = {
        "Master.dss": f"{CIRCUIT}{commands}\nRedirect loads.dss",
        "moves.dss": "CD peak",
        "loads.dss": LOAD,
        "peak/loads.dss": LOAD.replace("300", "900"),
        "peak/empty.dss": "",
        "light/empty.dss": "",
    }
    written(tmp_path / "feeder", files)
    assert load_mw(tmp_path / "feeder") == mw
    assert load_mw(bundle(tmp_path / "feeder")) == mw


@pytest.mark.parametrize(
    "files",
    [
        {"Master.txt": CIRCUIT + "Redirect loads.txt"},
        {"MASTER_2030": "Redirect circuit.dss\nRedirect loads.txt", "circuit.dss": CIRCUIT},
        {"main.dss": "Redirect circuit.dss\nRedirect loads.txt", "circuit.dss": CIRCUIT},
        {"north.model": CIRCUIT + "Redirect loads.txt", "master plan.txt": "Compile the figures."},
    ],
)
def test_a_master_of_any_name_is_found(tmp_path, files):
    master, files = tmp_path / next(iter(files)), files | {"loads.txt": LOAD}
    written(tmp_path, files)
    assert is_master(master)
    assert [load_mw(form) for form in (tmp_path, master, zipped(files))] == [0.3] * 3


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("cyme.txt", b"[GENERAL]\nCYME_VERSION=9.0\n[SECTION]\nFEEDER=Circuit.1\n"),
        ("feeder.glm", b"// compile with gridlabd\nobject node { name circuit.1; }\n"),
        ("grid.raw", b"0, 100.0, 33, 0, 1, 60.0 / PSS(R)E\n\n\n1,'ONE',12.47,3\n"),
        ("pypsa.nc", b"\x89HDF\r\n\x1a\n\0\0\0\0" + bytes(range(256))),
        ("powermodels.json", b'{"bus": {}, "per_unit": true}'),
        ("book.xlsx", zipped({"xl/workbook.xml": "<workbook/>"})),
        ("pypsa/buses.csv", b"name,v_nom\none,20\n"),
        ("empty", b""),
    ],
)
def test_a_file_of_another_format_is_told_which_are_read(tmp_path, name, content):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    for source in tmp_path / name.partition("/")[0], content:
        with pytest.raises(InputError, match=r"read from OpenDSS .*MATPOWER .*pandapower"):
            read_feeder(source)
