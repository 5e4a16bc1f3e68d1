"""Random NumPy programs give on symbols what they give on numbers. VMS_RANDOM_PROGRAMS sets how many are tried."""

import os
import re
import warnings

import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import vms
from tests.symbolic.comparing import NUMBERS, SYMBOLS, assert_same, run
from vms.symbolic import vector

# <a> is any variable, <b> also a literal, and each other <name> one of CHOICES[name].
CHOICES = {
    "literal": "2.0; -0.5; 0; 1; True; [0.5, -2, 1.5]; np.array([[1.0], [-2.0]]); np.array([3, 2, -1])",
    "unary": "sin; cos; tanh; exp; arctan; abs; square; negative; sign; floor; ceil; rint; trunc; cbrt; sqrt; log1p;"
    "logical_not; isfinite; reciprocal; positive; conjugate",
    "binary": "add; subtract; multiply; divide; maximum; minimum; fmax; fmin; hypot; logaddexp; remainder; fmod;"
    "floor_divide; heaviside; less; greater_equal; equal; logical_and; logical_or; logical_xor; power",
    "folding": "add; multiply; subtract; maximum; fmin; hypot; logaddexp; logical_or; logical_and; logical_xor",
    "operator": "+; -; *; /; @; %; //; **; &; |; ^",
    "relation": "<; <=; >; >=; ==; !=",
    "reduction": "sum; prod; max; min; mean; any; all; std; var",
    "other_reduction": "amax; ptp; median; argmax; argmin; count_nonzero; average; linalg.norm",
    "along": "cumsum; cumprod; sort; diff; flip; squeeze; expand_dims",
    "axis": "None; 0; 1; -1; (0, 1); (-1, 0)",
    "flag": "False; True",
    "mask": "mask; mask[:2, None]; <a> > 0.1; True",
    "keywords": "; , keepdims=True; , where=<mask>; , initial=0.7; , initial=-1.0, where=<mask>; , dtype=float",
    "index": "0; -1; 1:; ::-1; ::2; ...; None; :, 0; ..., 1:; 0, ::-1; [2, 0]; [0, 0]; mask; ..., mask; 1, 1",
    "view": ".T; .ravel(); .reshape(-1); .reshape(-1, 3); .flatten(); .copy(); .real; .diagonal(); .swapaxes(0, -1)",
    "arranging": "atleast_2d; transpose; tril; diag; fliplr; rot90; ravel; copy; zeros_like; ones_like; trace",
    "joining": "concatenate; stack; hstack; vstack; column_stack; block",
    "product": "dot; inner; outer; kron; cross; vdot; convolve; append; polyval; linalg.solve; vecdot",
    "order": "None; 1; 2; 3; 0; -1; np.inf; -np.inf; 'fro'",
    "subscripts": "'...i,...i'; 'ij,j'; 'i,j->ji'; 'ij,kj->ik'; '...,...'",
}
VALUES = """
    <a>
    np.atleast_1d(<a>)[<index>]
    <a><view>
    np.<unary>(<a>)
    np.<binary>(<a>, <b>)
    np.<binary>.outer(<b>, <a>)
    <a> <operator> <b>
    <b> <operator> <a>
    <a> <relation> <b>
    ~(<a> > <b>)
    np.<reduction>(<a>, axis=<axis><keywords>)
    <a>.<reduction>(<axis><keywords>)
    np.<other_reduction>(<a>, axis=<axis>, keepdims=<flag>)
    np.<folding>.reduce(<a>, axis=<axis><keywords>)
    np.<folding>.accumulate(<a>, axis=<axis>)
    np.<folding>.reduceat(<a>, [0, 1, 0])
    np.<along>(<a>, axis=<axis>)
    np.<arranging>(np.atleast_1d(<a>))
    np.<joining>([<a>, <b>])
    np.<product>(<a>, <b>)
    np.einsum(<subscripts>, <a>, <b>)
    np.linalg.norm(<a>, <order>, <axis>)
    np.linalg.inv(<a>) @ <b>
    np.linalg.det(<a>)
    np.where(<a> <relation> <b>, <b>, <a>)
    np.select([<a> > 0.5, <a> < 0], [<b>, <a>], <literal>)
    np.clip(<a>, <b>, <b>)
    np.interp(<a>, [-1, 0.1, 0.5, 2], [1, -1, 3, 2])
    np.roll(<a>, 1, <axis>)
    np.take(<a>, [1, 0], <axis>)
    np.pad(<a>, 1)
    np.insert(<a>, 1, <b>, <axis>)
    np.broadcast_to(<a>, (2, 3))
    <a>.astype(float)
    np.zeros(3)
    np.ones((2, 3))
    np.ones(6).reshape(2, 3)[0]
"""
UPDATES = """
    <target> <operator>= <b>
    <target> += <a>
    <target> *= <a>
    <target>[<index>] = <b>
    <target>[<index>] <operator>= <b>
    <target>[<target> > 0.2] = 0.5
    np.<unary>(1.0 * <a>, out=<target>)
    np.<binary>(<a>, <b>, out=<target>, where=<mask>)
    np.<reduction>(<a>, axis=<axis>, out=<target>)
    np.<folding>.at(<target>, [0, 1, 0], <b>)
    np.copyto(<target>, <b> * 1.0, where=<mask>)
    np.fill_diagonal(<target>, <b>)
    <target>.sort()
    <target> = plus(<target>, <a>)
    plus(<target>, <a>)
"""
PRELUDE = "def plus(total, term):\n    total += term\n    return total\n"
# What may be refused although NumPy has a value for it.
LIMITS = re.compile(
    "array of numbers cannot hold|needs a number, but|their count in Python|takes numbers, not conditions|"
    "take conditions, not numbers|array of conditions|of conditions cannot|matrix norm of order|Indexing by a mask|"
    r"array of int|dtype=int64|Only an array can be written|the result has shape \(1, "
)
NEARBY = [NUMBERS * (1 + 1e-11 * np.cos(k * np.arange(len(NUMBERS)) ** 2)) for k in (1, 2, 3)]


def filled(random, template, names):
    target = random.choice(names[-3:] + names)

    def choice(match):
        if match[1] == "target":
            return target
        if match[1] in "ab":
            return filled(random, random.choice(names + names[-3:] * 2 + ["<literal>"] * 6 * (match[1] == "b")), names)
        return filled(random, random.choice(CHOICES[match[1]].split(";")).strip(), names)

    return re.sub(r"<(\w+)>", choice, template)


def is_well_posed(source):
    """NumPy runs it to small arrays of finite floats or booleans, which rounding errors do not change."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            variables, *others = (run(source, numbers) for numbers in (NUMBERS, *NEARBY))
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError, Warning):
        return False
    return all(
        isinstance(value, np.ndarray | np.generic)
        and value.dtype in (float, bool)
        and 0 < value.size <= 80
        and (abs(value * 1.0) < 1e4).all()
        and all(np.allclose(value, other[name], rtol=1e-8, atol=1e-8) for other in others)
        for name, value in variables.items()
    )


@st.composite
def programs(draw):
    random, names, source = draw(st.randoms(use_true_random=True)), ["f", "K", "s", "T", "A", "B", "y", "x"], PRELUDE
    for _ in range(draw(st.integers(5, 30))):
        is_update, name = random.random() < 0.4, f"v{len(names)}"
        line = filled(random, random.choice((UPDATES if is_update else VALUES).strip().splitlines()).strip(), names)
        # Whole numbers are held as floats, so a count becomes a float before anything can be written to it.
        statements = [line] if is_update else [f"{name} = {line}", f"{name} = 1.0 * ({line})"]
        # An integer division by zero gives 0, where floats give NaN.
        for statement in statements[:1] if re.search("%|//|fmod|remainder|floor_divide", line) else statements:
            if is_well_posed(source + statement):
                source += statement + "\n"
                names += [name] * (not is_update)
                break
    return source


def without_refused_lines(source):
    """The variables on symbols, and the program without the lines that are refused for a known reason."""
    while True:
        try:
            return run(source, vector(SYMBOLS)), source
        except vms.ModelError as error:
            assert LIMITS.search(str(error)) and "program.py:" in str(error), f"{error}\n{source}"
            lines, trace = source.splitlines(), error.__traceback__
            while trace.tb_frame.f_code.co_filename != "program.py":
                trace = trace.tb_next
            shorter = "\n".join(lines[: trace.tb_lineno - 1] + lines[trace.tb_lineno :])
            is_update = not re.match(r"v\d+ = ", lines[trace.tb_lineno - 1])
            source = shorter if is_update and is_well_posed(shorter) else "\n".join(lines[: trace.tb_lineno - 1])


@seed(int(os.environ.get("VMS_RANDOM_SEED", "0")))
@settings(
    max_examples=int(os.environ.get("VMS_RANDOM_PROGRAMS", "100")),
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(programs())
def test_a_random_program_has_numpys_meaning(source):
    found, source = without_refused_lines(source)
    for name, value in run(source, NUMBERS).items():
        assert_same(found[name], value, f"{name} after\n{source}", 1e-9)
