import math

import pytest

from engine.errors import InvalidInput
from service.calls.context import Context
from service.calls.single_name import single_name_curve, single_name_remark
from service.schemas.single_name import CurveRequest, RemarkRequest
from tests.data import reference

STATICS = {"type": "lbm_exp", "mu": -1, "sigma": 0.8, "lambda_j": 0.4, "eta": 0.6}
CIR = {"type": "cir", "kappa": 0.3, "theta": 0.04, "sigma": 0.25}
JUMP = {"lambda_c": 0.15, "gamma": 3.5}
DAY = {"valuation_date": "2025-05-14", "discount": {"type": "flat", "rate": 0.04}}
CURVE = {"statics": STATICS, "state": 9, "maturities": [1, 5]}


def post(service, route, body, status=200):
    response = service.post(f"/v1/single-name/{route}", json=body)
    assert response.status_code == status, response.text
    return response.json()


def name(name_id, spreads, statics=STATICS):
    quotes = [{"maturity": maturity, "spread_bp": bp} for maturity, bp in spreads.items()]
    return {"id": name_id, "statics": statics, "curve": {"recovery": 0.4, "quotes": quotes}}


def test_reference_values_over_http(service):
    for case in reference("marginals"):
        points = post(service, "curve", case["request"])["points"]
        found = [point["default_probability"] for point in points]
        assert found == pytest.approx(case["default_probability"], abs=1e-7), case["why"]


def test_points_keep_the_order_asked_for_and_hazards_follow_time(service):
    answer = post(service, "curve", CURVE | {"maturities": ["5y", 1, "1Y"]})
    five, one, again = answer["points"]
    assert [point["maturity"] for point in answer["points"]] == ["5y", 1, "1Y"]
    assert five["forward_hazard"] == pytest.approx(math.log(one["survival"] / five["survival"]) / 4)
    assert one["forward_hazard"] == again["forward_hazard"]
    assert five["par_spread_bp"] is None
    assert answer["convention"] == "year_fraction"


def test_a_constant_intensity_has_the_spread_that_bootstraps_to_it(service):
    flat = {"statics": CIR | {"sigma": 0}, "state": 0.04, "maturities": ["5Y"], "recovery": 0.4}
    (point,) = post(service, "curve", flat | DAY)["points"]
    curve = name("", {"5Y": point["par_spread_bp"]})["curve"]
    (pillar,) = service.post("/v1/cds/bootstrap", json=DAY | {"curve": curve}).json()["pillars"]
    assert pillar["hazard"] == pytest.approx(0.04, rel=1e-8)


def test_a_hazard_lost_in_the_error_is_null_with_a_warning(service):
    doomed = {"statics": STATICS | {"lambda_j": 5}, "state": 0, "maturities": [30, 1, 1 + 1e-9]}
    answer = post(service, "curve", doomed)
    assert [point["forward_hazard"] is None for point in answer["points"]] == [True, False, True]
    assert answer["points"][0]["default_probability"] == pytest.approx(1, abs=1e-9)
    assert [warning["code"] for warning in answer["warnings"]] == ["hazard_unresolved"]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"statics": STATICS | {"lambda_j": 1e9}}, "/statics/lambda_j"),
        ({"statics": None}, "/statics"),
        ({"state": -1}, "/state"),
        ({"maturities": [1, "2020-01-01"], **DAY, "recovery": 0.4}, "/maturities/1"),
        ({"maturities": []}, "/maturities"),
        ({"recovery": 0.4}, "/discount"),
        ({"statics": CIR, "common_jump": JUMP}, "/statics"),
        ({"calibration": "none-such"}, "/calibration"),
        (
            {
                "statics": {"type": "phase_type", "mu": -1, "sigma": 0, "lambda_j": 1}
                | {"alpha": [1, 0], "subgenerator": [[-1, 2], [0, -1]]}
            },
            "/statics/subgenerator/0",
        ),
    ],
)
def test_bad_curve_requests_point_at_the_field(service, change, pointer):
    response = service.post("/v1/single-name/curve", json=CURVE | change)
    assert response.status_code in ((404, 422) if "calibration" in change else (422,))
    assert response.json()["errors"][0]["pointer"] == pointer


def test_a_marked_state_gives_the_quote_back(service):
    body = DAY | {"common_jump": JUMP, "names": [name("A", {"5Y": 150, "1Y": 90, "3Y": 120})]}
    (anchored,) = post(service, "remark", body | {"anchor": "3Y"})["names"]
    (best,) = post(service, "remark", body)["names"]
    assert [point["maturity"] for point in best["points"]] == ["1Y", "3Y", "5Y"]
    assert best["rmse"] < anchored["rmse"]
    again = CURVE | DAY | {"state": anchored["state"], "maturities": ["3Y"], "common_jump": JUMP}
    (point,) = post(service, "curve", again | {"recovery": 0.4})["points"]
    assert point["par_spread_bp"] == pytest.approx(120, abs=1e-6)


def test_names_fail_or_reach_their_bound_alone(service):
    names = [name("BAD", {"1Y": 900, "5Y": 10}), name("WIDE", {"5Y": 9000}), name("OK", {"3Y": 80})]
    answer = post(service, "remark", DAY | {"names": names, "anchor": "5Y"})
    bad, wide, ok = answer["names"]
    assert bad["error"]["pointer"] == "/names/0/curve/quotes/1"
    assert (wide["state"], wide["at_bound"], ok["at_bound"]) == (0, ["state"], [])
    warnings = [(warning["code"], warning["pointer"]) for warning in answer["warnings"]]
    assert warnings == [("state_at_bound", "/names/1"), ("curve_extrapolated", "/names/2/curve")]
    assert "WIDE" in answer["warnings"][0]["detail"]


def test_max_maturity_leaves_out_longer_quotes(service):
    names = [name("A", {"10Y": 1, "1Y": 90, "5Y": 120}), name("B", {"10Y": 100})]
    short, none = post(service, "remark", DAY | {"names": names, "max_maturity": "7Y"})["names"]
    assert [point["maturity"] for point in short["points"]] == ["1Y", "5Y"]
    assert none["error"]["code"] == "no_quotes"


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"names": [name("A", {"5Y": 80})] * 2}, "/names/1/id"),
        ({"names": [name("A", {"5Y": 80}, None)]}, "/names/0/statics"),
        ({"names": [name("A", {"5Y": -80})]}, "/names/0/curve/quotes/0/spread_bp"),
        ({"anchor": "best"}, "/anchor"),
        ({"anchor": "2020-01-01"}, "/anchor"),
    ],
)
def test_a_malformed_remark_is_refused_whole(service, change, pointer):
    problem = post(service, "remark", DAY | {"names": [name("A", {"5Y": 80})]} | change, 422)
    assert problem["errors"][0]["pointer"] == pointer


@pytest.mark.parametrize(
    "fitted_with", [{"common_jump": JUMP}, {"dependence": {"type": "common_jump", **JUMP}}]
)
def test_a_calibration_supplies_statics_and_their_common_jump(fitted_with):
    names = [{"id": "A", "statics": STATICS}, {"id": "B", "error": {"detail": "it has no quotes"}}]
    context = Context(calibration={"job": {"names": names} | fitted_with}.__getitem__)

    def points(**fields):
        return single_name_curve(CurveRequest(**CURVE | fields), context).points

    def marks(name_id, statics=None, **fields):
        body = RemarkRequest(**DAY, names=[name(name_id, {"5Y": 80}, statics)], **fields)
        return single_name_remark(body, context).names

    own = {"lambda_c": 0.3, "gamma": 2}
    assert points(statics=None, calibration="job", id="A") == points(common_jump=JUMP)
    assert points(statics=None, calibration="job", id="A", common_jump=own) == points(
        common_jump=own
    )
    assert marks("A", calibration="job") == marks("A", STATICS, common_jump=JUMP)
    with pytest.raises(InvalidInput, match="choose one with id"):
        points(statics=None, calibration="job")
    with pytest.raises(InvalidInput, match=r"B has no statics.*it has no quotes"):
        marks("B", calibration="job")
    with pytest.raises(InvalidInput, match=r"C has no statics.*does not know") as refusal:
        marks("C", calibration="job")
    assert refusal.value.path == ("names", 0, "id")
