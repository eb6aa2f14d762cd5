import copy
import gc
import struct
import weakref
from contextlib import nullcontext

import numpy as np
import pytest

from voltswarm.grid.compiled import compiled, needs_of, plain_python_first
from voltswarm.grid.compiled.programs import program

BOTH_WAYS = pytest.mark.parametrize("way", [nullcontext, plain_python_first])
RECORD = np.dtype([("flag", bool), ("count", np.int32), ("value", complex)])


@compiled
def scale_from(values, first, factor: float, last: int):
    if factor < 0:
        raise OverflowError("it is negative")
    for k in range(first, last):
        values[k] *= factor
    return values[first]


@compiled
def copy_cells(source, target):
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@compiled
def describe(records, shift, turned: bool):
    last = records[len(records) - 1]
    return last["flag"] != turned, np.int64(last["count"]), last["value"].imag + shift


@BOTH_WAYS
def test_a_program_works_on_what_its_arrays_hold_at_each_call(way):
    whole = np.ones(4)
    every_other = np.ones(8)[::2]
    with way():
        both = program(scale_from.bound(whole, 1), scale_from.bound(every_other, 2))
        whole[1] = 5
        assert both(2.0, 3, 0.5, 4) == (10, 0.5)
        assert both(3, 2, 4.0, 3) == (30, 2)
    assert whole.tolist() == [1, 30, 2, 1] and every_other.tolist() == [1, 1, 2, 0.5]


@pytest.mark.parametrize(
    "view",
    [np.s_[:, :], np.s_[::-1, 1::2], np.s_[2:3, :], np.s_[:0, :]],
    ids=["whole", "strided", "row", "empty"],
)
@pytest.mark.parametrize("order", "CF")
def test_an_array_of_any_layout_reaches_the_kernel(view, order):
    source = np.arange(20.0).reshape(4, 5).copy(order)[view]
    target = np.zeros(source.shape)
    assert program(copy_cells.bound(source, target))() == ()
    np.testing.assert_array_equal(target, source)


@compiled
def seconds(a, b, c, d, e, f, g, h):
    return a[1] + b[1] + c[1] + d[1] + e[1] + f[1] + g[1] + h[1]


@pytest.mark.parametrize("strided", [0, 3, 7])
def test_one_arrays_layout_among_many_chooses_the_code(strided):
    arrays = [np.arange(4.0) for _ in range(8)]
    assert program(seconds.bound(*arrays))() == (8,)
    arrays[strided] = arrays[strided][::3]
    assert program(seconds.bound(*arrays))() == (10,)


@BOTH_WAYS
def test_results_keep_their_types_and_their_order_around_steps_in_python(way):
    records = np.array([(False, 1, 0), (True, -7, 2j)], RECORD)

    def count_on():
        records["count"] += 1

    with way():
        step = describe.bound(records, 0.5)
        results = program(step, [count_on, [lambda: "between"]], step)(False, True)
    assert results == (True, -7, 2.5, "between", False, -6, 2.5)
    assert [type(each) for each in results[:3]] == [bool, int, float]


@BOTH_WAYS
def test_a_step_that_raises_ends_that_call_and_no_later_one(way):
    values = np.ones(3)
    with way():
        steps = program([scale_from.bound(values, k) for k in range(3)])
        with pytest.raises(OverflowError, match="negative"):
            steps(2.0, 1, -1.0, 2, 2.0, 3)
        assert values.tolist() == [2, 1, 1]
        assert steps(2.0, 1, 3.0, 2, 5.0, 3) == (4, 3, 5)


def test_a_program_keeps_the_memory_of_its_arrays_for_as_long_as_it_lives():
    values = np.full(100_000, 3.0)
    alive = weakref.ref(values)
    step = program(scale_from.bound(values[-2:][1:], 0))
    del values
    gc.collect()
    assert alive() is not None and step(2.0, 1) == (6,)
    del step
    assert alive() is None


@pytest.mark.parametrize("arguments", [(), (2.0,), (2.0, 1, 1), (np.ones(4), 1), (2.0, 1.5)])
def test_a_program_refuses_other_arguments_than_those_left_open(arguments):
    values = np.ones(4)
    with pytest.raises((TypeError, struct.error)):
        program(scale_from.bound(values, 0))(*arguments)
    assert values.tolist() == [1, 1, 1, 1]


def test_a_program_is_not_copied_without_its_memory():
    with pytest.raises(TypeError, match="addresses"):
        copy.deepcopy(program(scale_from.bound(np.ones(2), 0)))


def test_a_rehearsal_asks_for_the_code_that_the_program_will_use():
    values = np.ones(2)
    needs = needs_of(lambda: program(scale_from.bound(values, 0))(1.0, 1))
    program(scale_from.bound(values, 0))
    ((code, signature),) = needs
    assert signature in code.call.overloads
