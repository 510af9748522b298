"""One small grid as each revision of PSS/E writes it."""

THREE_WINDINGS = """\
2,3,4,'1',1,2,1,0,0,2,'A/B, C',{status}
0,0.10,50, 0,0.30,100, 0,0.15,50
1.05,0,0,90,0,95
1,0,0,40
1,0,30,20
"""


def raw_text(revision, transformers=THREE_WINDINGS, status=1, dc_lines="", facts=""):
    """A generator at bus 1, a line to 60 MW of load and a 2 MW shunt at bus 2, then two buses."""
    new = revision >= 34
    buses = "".join(
        f"{bus},'BUS {bus}',{kv},{3 if bus == 1 else 1},"
        + (f"{2 * (bus == 2)},50," if revision <= 30 else "")
        + "1,1,1.02,0,1\n"
        for bus, kv in {1: 230, 2: 230, 3: 115, 4: 13.8}.items()
    )
    rates = "'NAME',100,110,120" + ",0" * 9 if new else "100,110,120"
    node = "0," * (revision >= 35)
    switched_shunt = "2,1,1.05,0.95,0,100,'',30,1,30\n"
    sections = [
        "GENERAL, THRSHZ=0.0001\nRATING, 1, 'RATE1'\n" if new else None,
        "@! I, NAME, BASKV\n" * new + buses,
        "2,'1',1,,,50,9,4,0,6,0\n2,'2',0,1,1,500\n",
        "2,'1',1,2,50\n2,'2',0,7,0\n" if revision >= 31 else None,
        f"1,'G1',60,0,9,-9,1,0,{node}100,0,1,0,0,1,1,100,150,10\n",
        f"1,-2,'1',0.01,0.1,0,{rates},0,0,0,0,1\n1 2 '2' 0.01 0.2 0 {rates} 0 0 0 0 0 / out\n",
        "" if new else None,
        transformers.format(status=status),
        "1,0,0,10,'AREA'\n",
        dc_lines,
        "",
        switched_shunt if revision <= 30 else None,
        *[""] * 6,
        facts,
        switched_shunt if revision >= 31 else None,
    ]
    stated = f", {revision}, 0, 0, 60" if revision >= 30 else ""
    header = f"0, 100.0{stated} / PSS/E-{revision}.0\n\n0 is how this title starts\n"
    return header + "".join(f"{part}0 / END\n" for part in sections if part is not None) + "Q\n"
