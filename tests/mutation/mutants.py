"""Small wrong versions of a module, each with one change.

mutmut leaves module-level code alone, and Cosmic Ray has no operator on the members of a set. An
access policy is both, so the changes are made here.
"""

import ast
import copy
from dataclasses import dataclass

SWAPS = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
}
OPPOSITES = {"min": "max", "minimum": "maximum", "any": "all"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
NOT_BEHAVIOUR = {"annotation", "returns", "decorator_list", "exc"}
"""Fields of a node that hold types, decorators and the wording of errors."""


@dataclass(frozen=True)
class Mutant:
    line: int
    name: str
    """`function: before -> after`, which outlives edits elsewhere in the file."""
    source: str


def mutants(source, roles=()):
    """`roles` are strings that are added, one at a time, to each set."""
    tree = ast.parse(source)
    for function, node, put in _places(tree, "module"):
        for changed in _changes(node, roles):
            before, after = (ast.unparse(one).splitlines()[0] for one in (node, changed))
            put(changed)
            yield Mutant(node.lineno, f"{function}: {before} -> {after}", ast.unparse(tree))
            put(node)


def _places(parent, function):
    """Each node, with the function that holds it and a way to put another in its place."""
    if isinstance(parent, ast.FunctionDef | ast.AsyncFunctionDef):
        function = parent.name
    for field, value in ast.iter_fields(parent):
        if field in NOT_BEHAVIOUR:
            continue
        for index, node in enumerate(value if isinstance(value, list) else [value]):
            if isinstance(node, ast.AST):

                def put(new, field=field, value=value, index=index):
                    if isinstance(value, list):
                        value[index] = new
                    else:
                        setattr(parent, field, new)

                yield function, node, put
                yield from _places(node, function)


def _with(node, **fields):
    changed = copy.copy(node)
    changed.__dict__.update(fields)
    return changed


def _changes(node, roles):
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op):
            return [_with(node, op=other()) for other in SWAPS.get(type(op), [])]
        case ast.Compare(ops=ops):
            return [
                _with(node, ops=[*ops[:at], other(), *ops[at + 1 :]])
                for at, op in enumerate(ops)
                for other in SWAPS[type(op)]
            ]
        case ast.UnaryOp(operand=operand) | ast.Call(func=ast.Name(id="abs"), args=[operand]):
            return [operand]
        case ast.Constant(value=int() | float() as number):
            return [ast.Constant(not number if isinstance(number, bool) else number + 1)]
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in OPPOSITES:
            return [_with(node, func=_with(node.func, id=OPPOSITES[name], attr=OPPOSITES[name]))]
        case ast.If() | ast.IfExp():
            return [_with(node, test=ast.Constant(truth)) for truth in (True, False)]
        case ast.Expr(value=ast.Call() | ast.Await()) | ast.Raise() | ast.Continue():
            return [ast.Pass()]
        case ast.Set(elts=members):
            fewer = [[one for one in members if one is not gone] for gone in members]
            more = [[*members, ast.Constant(role)] for role in roles]
            return [ast.Set(changed) for changed in fewer + more]
    return []
