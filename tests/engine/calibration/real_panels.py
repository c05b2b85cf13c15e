"""The last quarter of 2013 for ten real names, read straight from their files."""

import csv
import datetime

from engine.errors import NoSolution
from engine.market.bootstrap import bootstrap
from engine.market.dates import Clock
from engine.market.discount import DiscountCurve
from engine.market.market import Market
from engine.market.quotes import CreditCurve, Quote
from tests.data import shared

TENORS = ("6m", "1y", "2y", "3y", "4y", "5y", "7y", "10y")


def real_days(ticker, convention="year_fraction"):
    days = []
    with shared(f"data/panels/markit/{ticker}.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if not row["Date"].endswith(("Oct-13", "Nov-13", "Dec-13")):
                continue
            cells = {tenor: row[f"Spread{tenor}"].rstrip("%") for tenor in TENORS}
            quotes = [Quote(tenor, 100 * float(cell)) for tenor, cell in cells.items() if cell]
            if not quotes:
                continue
            date = datetime.datetime.strptime(row["Date"], "%d-%b-%y").date()
            market = Market(Clock(convention, date), DiscountCurve.flat(0.03))
            try:
                days.append(
                    bootstrap(CreditCurve(float(row["Recovery"][:-1]) / 100, quotes), market)
                )
            except NoSolution:
                continue
    return days
