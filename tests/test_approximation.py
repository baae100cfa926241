import math
import tracemalloc

import numpy as np
import oracle
import pytest
import sympy as sp

import pwlsym
from pwlsym import InputError, Plant

COUPLED = "y''' + y*y' + sin(y'' + y) = u"


def coupled(a, b, c):
    return a * b + math.sin(c + a)


def test_the_papers_table(example_2):
    slopes = [round(cell.float_slopes[0], 2) for cell in example_2.cells]
    assert slopes == [-0.19, -0.42, -0.19, 1.19, 1.42, 1.19]
    assert example_2(np.arange(-3, 3)).round(2).tolist() == [0.80, 0.61, 0.19, 0.00, 1.19, 2.61]
    assert example_2.cells[3].transfer_function == 1 / (sp.Symbol("s") + sp.S.Half + sp.log(2))


def test_model_is_the_kuhn_interpolant_inside_and_beyond_the_domain():
    model = Plant(COUPLED).approximate([(-1, 1)] * 3, [2, 4, 5])
    wanted = oracle.kuhn(coupled, [-1] * 3, [1, 0.5, 0.4])
    for point in np.random.default_rng(0).uniform(-4, 4, (40, 3)):
        cell = model.cell_at(*point)
        assert model(*point) == pytest.approx(wanted(*point))
        assert cell.float_slopes @ point + cell.float_offset == pytest.approx(wanted(*point))
    assert [float(a) for a in cell.slopes] == pytest.approx(cell.float_slopes)


def test_barycentric_coordinates_rebuild_the_point_and_the_model():
    model, point = Plant(COUPLED).approximate([(-1, 1)] * 3, 2), (0.3, -0.6, 0.9)
    cell = model.cell_at(*point)
    weights, vertices = np.array(cell.barycentric(*point), float), np.array(cell.vertices, float)
    assert weights.min() >= 0
    assert weights @ vertices == pytest.approx(point)
    assert weights @ [coupled(*vertex) for vertex in vertices] == pytest.approx(model(*point))


@pytest.mark.parametrize(
    ("equation", "cells"),
    [
        ("y'' + y' + y = u", 1),
        ("y'' + y' + sin(y) = u", 4),
        ("y'' + y'^3 + y^3 = u", 16),
        ("y'' + y*y' = u", 32),
    ],
)
def test_cutting_is_skipped_where_it_changes_nothing(equation, cells):
    model = Plant(equation).approximate([(-1, 1)] * 2, 4)
    assert len(set(model.cells)) == len(model.cells) == cells


def test_tolerance_uses_the_sharp_bound(example_2):
    model = example_2.plant.approximate([(-3, 3)], tolerance=0.01)
    assert model.segments == (30,)  # 6/√(8·0.01/2); the paper's bound asks for 60


@pytest.mark.parametrize(
    ("plant", "domain"),
    [
        (Plant("y' + sqrt(y) = u"), [(0, 4)]),
        (Plant("y' + cbrt(y - 0.31) = u"), [(-1, 1)]),
        (Plant(lambda y: math.tanh(30 * y)), [(-1, 2)]),
        (Plant("y'' + y*y' + sin(3*y) = u"), [(-1, 1), (-5, 5)]),
        (Plant("y'' + abs(y - 2*y') = u"), [(-1, 1), (-1, 1)]),
    ],
)
def test_tolerance_is_met(plant, domain):
    model = plant.approximate(domain, tolerance=0.02)
    points = np.random.default_rng(0).uniform(*np.transpose(domain), (20_000, len(domain))).T
    assert 0.002 < np.abs(model(*points) - plant(*points)).max() <= 0.02


def test_knots_sit_on_kinks():
    model = Plant("y' + abs(y - 0.3) + max(y, -1/3) = u").approximate([(-1, 1)], tolerance=1e-9)
    assert [cell.bounds[0][0] for cell in model.cells] == [
        -1,
        sp.Rational(-1, 3),
        sp.Rational(3, 10),
    ]


def test_uneven_breakpoints_grow_by_their_edge_boxes():
    model = Plant("y' + y^2 = u").approximate(breakpoints=[[0, 0.5, 2]])
    assert (model.cell_at(-0.7).bounds, model.cell_at(4).bounds) == (
        ((-1, -sp.S.Half),),
        ((sp.S(7) / 2, 5),),
    )


@pytest.mark.parametrize(
    ("f", "edge"), [("sqrt(y)", 0), ("1/(y + 5.25)", -5), ("sign(tanh(y + 300.2))", -300)]
)
def test_growth_stops_where_f_ends_or_jumps(f, edge):
    model = Plant(f"y' + {f} = u").approximate([(1, 2)], 2)
    assert model.cell_at(-1000).bounds[0][0] == edge


@pytest.mark.slow
def test_second_order_convergence(example_2):
    study = pwlsym.convergence_study(
        example_2.plant, [3, 6, 0.2], [(-3, 3)], (24, 48, 96, 192), horizon=8
    )
    assert (study.model_order, study.response_order) == pytest.approx((2, 2), abs=0.06)


def test_fourth_order_grid_stays_small():
    plant = Plant("y'''' + sin(y + y' + y'' + y''') = u")
    tracemalloc.start()
    model = plant.approximate([(-1, 1)] * 4, 20)
    last = model.cells[-1].float_slopes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(model.cells), len(last)) == (20**4 * 24, 4)
    assert peak < 30e6


@pytest.mark.parametrize(
    ("f", "settings", "cause"),
    [
        ("sqrt(y)", {}, "undefined at y = -1"),
        ("ln(abs(y))", {}, "undefined at y = 0"),
        ("1/(y - 0.313)", {}, "discontinuous at y = 0.313"),
        ("1/(y - 0.313)^2", {}, "y = 0.313"),
        ("tan(2*y)", {}, "discontinuous"),
        ("100*y^3 + 0.001*sign(tanh(y - 0.3))", {}, "discontinuous at y = 0.3"),
        ("y^3", {"domain": [(1, -1)]}, "reversed"),
        ("y^3", {"domain": [(0, math.nan)]}, "nan"),
        ("y^3", {"domain": [(0, 1), (0, 1)]}, "for each of y"),
        ("y^3", {"segments": 10**9}, "segments"),
        ("y^3", {"segments": 2.5}, "whole number"),
        ("y^3", {"tolerance": 1e-30}, "too large"),
        ("y^3", {"tolerance": 0.1, "segments": 3}, "only one"),
        ("y^3", {"breakpoints": [[0, 0.5, 0.2]]}, "rise"),
    ],
)
def test_bad_grids_name_their_cause(f, settings, cause):
    with pytest.raises(InputError, match=cause):
        Plant(f"y' + {f} = u").approximate(**{"domain": [(-1, 1)]} | settings)


@pytest.mark.parametrize(
    "f",
    ["sign(y)*sqrt(abs(y))", "tanh(1e6*y)", "abs(y - 0.3)^0.2", "sin(500*y)", "ln(1 + exp(-40*y))"],
)
def test_steep_but_continuous_f_is_accepted(f):
    assert len(Plant(f"y' + {f} = u").approximate([(-1, 1)], 7).cells) == 7


@pytest.mark.parametrize(
    ("f", "middle"),
    [
        ("cos(0.614*(y - 1000000))", 1e6),
        ("sin(2.3*(y - 1e8)) + cos(0.7*(y - 1e8))", 1e8),
        ("sin(0.614*(y + 1e8))", 0),
    ],
)
def test_rounding_is_no_jump_and_hides_none(f, middle):
    domain = [(middle - 3, middle + 4)]
    assert len(Plant(f"y' + {f} = u").approximate(domain, 7).cells) == 7
    with pytest.raises(InputError, match="discontinuous"):
        Plant(f"y' + {f} + 1e-4*sign(tanh(y - {middle + 0.3})) = u").approximate(domain, 7)


@pytest.mark.parametrize("f", ["y + 1e-7*sign(tanh(y - 0.3))", "y + 0.01*sign(sin(9000*y))"])
def test_tiny_and_dense_jumps_are_no_rounding(f):
    with pytest.raises(InputError, match="discontinuous"):
        Plant(f"y' + {f} = u").approximate([(-1, 1)], 7)
