"""The columns of a case's tables, counted from 0."""

from enum import IntEnum


class BusType(IntEnum):
    PQ = 1
    PV = 2
    REF = 3
    NONE = 4


class Bus(IntEnum):
    BUS_I = 0
    BUS_TYPE = 1
    PD = 2
    QD = 3
    GS = 4
    BS = 5
    BUS_AREA = 6
    VM = 7
    VA = 8
    BASE_KV = 9
    ZONE = 10
    VMAX = 11
    VMIN = 12


class Gen(IntEnum):
    GEN_BUS = 0
    PG = 1
    QG = 2
    QMAX = 3
    QMIN = 4
    VG = 5
    MBASE = 6
    GEN_STATUS = 7
    PMAX = 8
    PMIN = 9


class Branch(IntEnum):
    F_BUS = 0
    T_BUS = 1
    BR_R = 2
    BR_X = 3
    BR_B = 4
    RATE_A = 5
    RATE_B = 6
    RATE_C = 7
    TAP = 8
    SHIFT = 9
    BR_STATUS = 10
    ANGMIN = 11
    ANGMAX = 12


class Cost(IntEnum):
    MODEL = 0
    STARTUP = 1
    SHUTDOWN = 2
    NCOST = 3
    COST = 4


class DcLine(IntEnum):
    F_BUS = 0
    T_BUS = 1
    BR_STATUS = 2
    PF = 3
    PT = 4
    QF = 5
    QT = 6
    VF = 7
    VT = 8
    PMIN = 9
    PMAX = 10
    QMINF = 11
    QMAXF = 12
    QMINT = 13
    QMAXT = 14
    LOSS0 = 15
    LOSS1 = 16


def _numbered(names: str, first: int) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


def _from_one(columns: type[IntEnum]) -> dict[str, int]:
    return {column.name: column + 1 for column in columns}


INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE", 1)
    | _from_one(Bus)
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _from_one(Gen)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": {column.name: column + 1 for column in Branch if column < Branch.ANGMIN}
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL", 1) | _from_one(Cost),
}
"""What MATPOWER's `idx_*` functions return, in the order in which they return it."""
