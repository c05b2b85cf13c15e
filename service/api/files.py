"""The routes that read a CSV or XLSX file, which is sent as the body."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response

from engine.errors import InvalidInput, TooMuchWork
from service.api.exchange import read_body, reply, run_heavy, settings_of, wants_csv
from service.api.routing import CSV_RESPONSE
from service.files.quotes import quotes_json
from service.files.rates import read_rates
from service.files.tranches import read_tranches
from service.limits import Limits
from service.schemas.base import Wire
from service.schemas.files import (
    QuoteOptions,
    QuotesRead,
    RateOptions,
    RatesRead,
    TrancheOptions,
    TranchesRead,
)

router = APIRouter(prefix="/v1/files", tags=["files"])

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
#: A table is made from parsed JSON, which takes about eight times the room of its text.
_MOST_JSON_AS_CSV = 64 << 20

_QUOTES = """\
Date,Ticker,Spread1y,Spread3y,Spread5y,Recovery
2025-04-01,ACME,0.80%,1.25%,1.60%,40%
2025-04-02,ACME,0.82%,,1.63%,40%
"""
_RATES = """\
Date,6 Mo,1 Yr,2 Yr,5 Yr,10 Yr
2025-04-01,4.20,4.05,3.90,3.95,4.20
"""
_TRANCHES = """\
Date,Series,Maturity,Attach,Detach,Coupon (bp),Upfront,Spread (bp)
2025-04-01,1,2030-06-20,0%,10%,500,52.5%,
2025-04-01,1,2030-06-20,10%,15%,,,910
"""


class _Tabled(Wire):
    table: str | None = None
    """With `Accept: text/csv`, the list to give instead of the result's main one."""


class _QuoteQuery(_Tabled, QuoteOptions):
    pass


class _RateQuery(_Tabled, RateOptions):
    pass


class _TrancheQuery(_Tabled, TrancheOptions):
    pass


def _documented(name: str, response: type[Wire], summary: str, example: str) -> dict[str, Any]:
    content = {
        "text/csv": {
            "schema": {"type": "string"},
            "examples": {"Synthetic": {"summary": "Synthetic", "value": example}},
        },
        _XLSX: {"schema": {"type": "string", "format": "binary"}},
    }
    return {
        "operation_id": f"files_{name}",
        "summary": summary,
        "response_model": response,
        "responses": CSV_RESPONSE,
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
    }


@router.post("/quotes", **_documented("quotes", QuotesRead, "Read a file of CDS quotes", _QUOTES))
async def quotes(request: Request, options: Annotated[_QuoteQuery, Query()]) -> Response:
    """Turn a vendor's export or a pasted table into the `names` of a calibration.

    `read_as` says how the file was understood, and `skipped` what was left out. Where the file
    leaves something open, the error names the option that settles it.
    """
    return await _answer(request, lambda data, limits: quotes_json(data, options, limits))


@router.post("/rates", **_documented("rates", RatesRead, "Read a file of par yields", _RATES))
async def rates(request: Request, options: Annotated[_RateQuery, Query()]) -> Response:
    """Turn the Treasury's par yields, or FRED's DGS series, into dated `discounts`."""
    return await _answer(request, lambda data, limits: to_json(read_rates(data, options, limits)))


@router.post(
    "/tranches", **_documented("tranches", TranchesRead, "Read a file of tranche quotes", _TRANCHES)
)
async def tranches(request: Request, options: Annotated[_TrancheQuery, Query()]) -> Response:
    """Turn a table with a row for each day and tranche into the quotes of dated boards."""
    return await _answer(
        request, lambda data, limits: to_json(read_tranches(data, options, limits))
    )


async def _answer(request: Request, read: Callable[[bytes, Limits], bytes]) -> Response:
    for option in request.query_params:
        if len(request.query_params.getlist(option)) > 1:
            raise InvalidInput(f"the option {option} is given more than once", option)
    data = await read_body(request, "max_file_bytes")

    def work() -> Response:
        result = read(data, settings_of(request).limits)
        if len(result) > _MOST_JSON_AS_CSV and wants_csv(request):
            raise TooMuchWork("the result is too large to give as CSV; ask for JSON")
        return reply(request, result)

    return await run_heavy(request, work)
